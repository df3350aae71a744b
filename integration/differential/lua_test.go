//go:build interop

package differential

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

var luaPrograms = flag.Int("lua-programs", 1000, "how many random Lua programs to compare")

// luaPrelude records values as text. The signs of zero and NaN are left out, as
// Redoubt differs in them on purpose.
const luaPrelude = `local out, fuel, t = {}, 150, {1, 2, x = 3}
local function show(...)
	for i = 1, select("#", ...) do
		local v = select(i, ...)
		local kind = type(v)
		out[#out + 1] = v ~= v and "nan" or v == 0 and "0" or (kind == "table" or kind == "function") and kind or tostring(v)
	end
end
local function id(...) return ... end
local function n(v) return type(v) == "number" and v == v and v ~= 0 and v or 2 end
local a, b, c, f = 1, nil, "3", id
`

// luaWriter writes random programs. Only statements have side effects, because
// Lua leaves the order within an expression open.
type luaWriter struct {
	*rand.Rand
	variadic, inLoop bool
}

// expand picks a template and fills in its holes: V a variable, E an expression,
// L a list, B a block, O a loop's body and F a function's.
func (w *luaWriter) expand(depth int, templates ...string) string {
	var text strings.Builder
	for _, c := range templates[w.IntN(len(templates))] {
		inner := *w
		switch c {
		case 'V':
			text.WriteByte("abc"[w.IntN(3)])
		case 'E':
			text.WriteString(w.expression(w.IntN(depth + 1)))
		case 'L':
			text.WriteString(w.expand(depth, "E", "E, E", "E, E, E", "E, E, E, E"))
		case 'O':
			inner.inLoop = true
			text.WriteString(" fuel = fuel - 1 if fuel < 0 then break end " + inner.block(depth-1))
		case 'F', 'G': // G has "..."
			inner.inLoop, inner.variadic = false, c == 'G'
			text.WriteString(" fuel = fuel - 1 if fuel < 0 then return end " + inner.block(depth-1))
		case 'B':
			text.WriteString(w.block(depth - 1))
		default:
			text.WriteRune(c)
		}
	}
	return text.String()
}

func (w *luaWriter) expression(depth int) string {
	if depth > 0 {
		return w.expand(depth-1,
			"E and E", "E or E", "(E and E)", "(E or E)", "E and E or E", "not E", "(E == E)", "((E) ~= (E))", "(E)",
			"n(E) < n(E)", "n(E) >= 2", "n(E) + n(E)", "n(E) - 1", "n(E) * n(E)", "n(E) % 3", "-n(E)", "(n(E) .. n(E) .. 'x')",
			"id(L)", "(id(L))", "id()", "select('#', L)", "#{L}", "({L})[2]", "({x = E, L, y = E})[1]", "t[n(E)]",
			"('ab'):len(E)", "(function() return V end)()")
	}
	if w.variadic && w.IntN(8) == 0 {
		return w.expand(0, "...", "(...)")
	}
	return w.expand(0, "V", "V", "V", "V", "nil", "true", "false", "1", "7", "2.5", "'s'", "t.x", "t[1]")
}

func (w *luaWriter) block(depth int) string {
	var text strings.Builder
	for range w.IntN(4) {
		if depth > 0 && w.IntN(2) == 0 {
			text.WriteString(w.expand(depth,
				"if E then B end", "if E then B else B end", "if E then B elseif E then B else B end", "do B end",
				"while E do O end", "repeat fuel = fuel - 1 local V = E until fuel < 0 or E", "repeat do O end until E",
				"for V = n(E), 3 do O end", "for V = 3, n(E), -1 do O end", "for V, V in ipairs{L} do O end",
				"for V in next, {L} do O end", "for V, V, V, V in pairs({k = E}) do O end",
				"f = function(V) F end", "f = function(V, V, ...) G end", "local function g(V, V) F end show(g(L))",
				"show(pcall(function(...) G end, L))", "show(xpcall(function() F end, id))",
				"local co = coroutine.wrap(function(V, ...) V, V = coroutine.yield(L) show(a, b, c) end) show(co(E)) co(L)"))
		} else {
			text.WriteString(w.expand(2,
				"V = E", "V = E", "V, V = L", "V, t.x, V = L", "t[n(V)], V = L", "t.x = E", "local V = E", "local V, V = L", "local V",
				"show(L)", "show(a, b, c)", "show(pcall(f, L))", "show(pcall(function() return V + V, V .. V, V.x, V < V end))"))
		}
		text.WriteString(";\n")
	}
	switch n := w.IntN(12); {
	case n == 0 && w.inLoop:
		text.WriteString("break ")
	case n == 1:
		text.WriteString(w.expand(1, "return L ", "return ", "error(tostring(n(E))) "))
	}
	return text.String()
}

// TestLuaPrograms compares what random programs do. It looks for code that
// gopher-lua compiles wrongly in spite of the rewriting.
func TestLuaPrograms(t *testing.T) {
	ask, _ := dialRedis(t)
	ours := dial(t, enginetest.NewCluster(1, 1))
	for seed := range uint64(*luaPrograms) {
		w := luaWriter{Rand: rand.New(rand.NewPCG(seed, 0))}
		program := luaPrelude
		for range 5 {
			program += fmt.Sprintf("show(pcall(function() %s end)) show(a, b, c, t.x, #t)\n", w.block(3))
		}
		program += `return table.concat(out, " ")`
		got := ours("EVAL", program, "0")
		if want := ask("EVAL", program, "0"); string(got.Raw) != string(want.Raw) || want.Kind != '$' {
			t.Fatalf("seed %d:\n%s\n got %s\nwant %s", seed, program, got.Text, want.Text)
		}
	}
}

func TestRedisTakesOurFunctions(t *testing.T) {
	cluster := enginetest.NewCluster(1, 1)
	ours := dial(t, cluster)
	ours("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('answer', function() return 42 end)")
	theirs := dial(t, startRedisFrom(t, cluster))
	if got := theirs("FCALL", "answer", "0"); got.Int() != 42 {
		t.Errorf("from a snapshot: %s", got.Raw)
	}
	theirs("FUNCTION", "FLUSH")
	theirs("FUNCTION", "RESTORE", string(ours("FUNCTION", "DUMP").Text))
	if got := theirs("FCALL", "answer", "0"); got.Int() != 42 {
		t.Errorf("from FUNCTION DUMP: %s", got.Raw)
	}
}
