package lua

import (
	"errors"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// FuzzCompile checks that any text either compiles or is a syntax error, the same way each time.
func FuzzCompile(f *testing.F) {
	for _, source := range runaways {
		f.Add(source)
	}
	for _, source := range []string{
		"--[==[ long\r\ncomment ]==] return [[\nlong]], [=[ ]] ]=] -- short",
		`return "\a\b\f\n\r\t\v\\\"\0\065\255", '\` + "\n'",
		`return 0x1F, 1e-3, .5, 5., 1e309, -0, 2^-3^2, not #-1, 1 .. 2`,
		`local a, b, c = ... a, b.c, c[a] = b or c and a, (...), ... return a ~= b, a >= c`,
		`function a.b.c:d(e, ...) return self, arg.n end a:d "x" {1; k = 2, [3] = 4,} ()`,
		`repeat local x = f() if x then break elseif y then x = function() x = 1 end else return end until x`,
		`for k, v in next, t do for i = k, v, -1 do while i do do break end end end end`,
		"f\n(g)", `x = "unfinished`, `x = [=[`, `x = 1..2`, `x = "\256"`, `goto = break`, "\x1bLua",
	} {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		chunk, err := vm.Compile(source, "@test")
		again, errAgain := vm.Compile(source, "@test")
		var fault *syntax.Error
		switch {
		case err == nil && errAgain == nil:
			if chunk.Size() != again.Size() || chunk.Size() < len(source) {
				t.Fatalf("sizes %d and %d for %d bytes", chunk.Size(), again.Size(), len(source))
			}
		case !errors.As(err, &fault) || errAgain == nil || err.Error() != errAgain.Error():
			t.Fatalf("first %v, then %v", err, errAgain)
		case fault.Line < 1 || fault.Line > len(source)+1:
			t.Fatalf("no such line: %v", err)
		}
	})
}
