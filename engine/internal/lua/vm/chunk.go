package vm

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/rewrite"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

// Chunk is compiled source text. It is immutable, and any State may run it.
type Chunk struct {
	main *rewrite.Function
	size int
}

// What compiling is charged.
const (
	tokenSteps         = 200
	tokenBytes         = 64
	chunkFunctionSteps = 2000
	chunkFunctionBytes = 512
)

// Compile compiles source. Errors call it name, which by Lua's convention is a
// file name after "@", other text after "=", or the source itself.
func Compile(source, name string) (*Chunk, error) {
	return compile(source, name, func(string) {}, func(syntax.Chunk) {})
}

// Compile is the function Compile, at the run's expense.
func (s *State) Compile(source, name string) (*Chunk, error) {
	if !s.measures() {
		return s.compileLevel1(source, name)
	}
	s.AllocateText(len(name))
	name = strings.Clone(name) // which may be the beginning of a longer string
	s.HoldBytes(len(source) + len(name))
	claimed := 0
	chunk, err := CompilePaying(source, name, func(steps, bytes int64) {
		s.Charge(int(steps))
		s.Refund(claimed)
		claimed = int(bytes)
		s.Claim(claimed)
	})
	s.Refund(claimed)
	s.Release()
	if err == nil {
		// Any of its constants keeps the source alive, and nothing leads from one to the chunk.
		s.claimLasting(len(source) + len(name) + chunk.Footprint())
	}
	return chunk, err
}

func (s *State) compileLevel1(source, name string) (*Chunk, error) {
	// Every byte could be a token, and a fault at the end wastes them all.
	s.Charge(min(len(source), syntax.MaxSource) * 2 * callSteps)
	return compile(source, name, func(string) {}, func(parsed syntax.Chunk) {
		s.Charge(parsed.Tokens*tokenSteps + parsed.Functions*chunkFunctionSteps)
		s.Allocate(sizeOf(source, parsed))
	})
}

func sizeOf(source string, parsed syntax.Chunk) int {
	return len(source) + parsed.Tokens*tokenBytes + parsed.Functions*chunkFunctionBytes
}

func compile(source, name string, onNumeral func(string), pay func(syntax.Chunk)) (*Chunk, error) {
	parsed, err := syntax.Parse(source, onNumeral)
	var main *rewrite.Function
	if err == nil {
		pay(parsed)
		main, err = rewrite.Compile(parsed.Main, name, newOperators())
	}
	if err != nil {
		return nil, fmt.Errorf("%s:%w", shortName(name, maxSyntaxName), err)
	}
	return &Chunk{main, sizeOf(source, parsed)}, nil
}

// Size estimates the bytes that c takes, the same on every machine.
func (c *Chunk) Size() int { return c.size }

// Load returns c as a function whose globals are env.
func (s *State) Load(c *Chunk, env *Table) *Function {
	fn := s.newClosure(c.main)
	SetEnv(fn, env)
	return fn
}

// newClosure returns a function with upvalues that are closed, and not yet set.
func (s *State) newClosure(code *rewrite.Function) *Function {
	n := int(code.Proto.NumUpvalues)
	s.Allocate(functionBytes + n*upvalueBytes)
	s.chargeIfMeasuring(objectSteps)
	if code.Surcharged {
		s.startSurcharging()
	}
	upvalues := make([]lua.Upvalue, n)
	fn := &Function{Proto: code.Proto, Upvalues: make([]*lua.Upvalue, n)}
	for i := range upvalues {
		fn.Upvalues[i] = &upvalues[i]
	}
	return fn
}

// SetEnv sets the globals of a function that is not a library's.
func SetEnv(fn *Function, env *Table) { fn.Upvalues[0].SetValue(env) }

// Env returns the globals of fn. Those of a library function, or of nil, are
// the ones that new chunks get.
func (s *State) Env(fn *Function) *Table {
	if fn == nil || fn.IsG {
		return s.env
	}
	return fn.Upvalues[0].Value().(*Table)
}

// SetChunkEnv sets the globals that new chunks get, until the run ends.
func (s *State) SetChunkEnv(env *Table) { s.env = env }
