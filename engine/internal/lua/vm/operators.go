package vm

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/rewrite"
)

func newOperators() *rewrite.Operators {
	builtins := [rewrite.OpCount]Builtin{
		rewrite.OpIndex:    func(s *State) int { return s.Return(s.index(s.Arg(1), s.Arg(2), 0)) },
		rewrite.OpSetIndex: func(s *State) int { s.setIndex(s.Arg(1), s.Arg(2), s.Arg(3)); return 0 },

		rewrite.OpMul: binary("__mul", func(x, y float64) float64 { return x * y }),
		rewrite.OpDiv: binary("__div", func(x, y float64) float64 { return x / y }),
		rewrite.OpMod: binary("__mod", modulo),
		rewrite.OpPow: func(s *State) int { return s.Return(s.power(s.Arg(1), s.Arg(2))) },
		rewrite.OpNegate: func(s *State) int {
			return s.Return(s.arithmetic(s.Arg(1), s.Arg(1), "__unm", func(x, _ float64) float64 { return -x }))
		},
		rewrite.OpLength: func(s *State) int { return s.Return(s.length(s.Arg(1))) },
		rewrite.OpConcat: func(s *State) int { s.Charge(s.Top()); s.concat(); return 1 },

		rewrite.OpEqual:        func(s *State) int { return s.Return(Bool(s.equal(s.Arg(1), s.Arg(2)))) },
		rewrite.OpLess:         comparison(1, 2, false),
		rewrite.OpLessEqual:    comparison(1, 2, true),
		rewrite.OpGreater:      comparison(2, 1, false),
		rewrite.OpGreaterEqual: comparison(2, 1, true),

		rewrite.OpTable:    construct,
		rewrite.OpClosure:  closure,
		rewrite.OpArg:      argTable,
		rewrite.OpSpread:   func(s *State) int { s.Charge(s.Top()); return s.Top() },
		rewrite.OpForValue: forValue,
		rewrite.OpConstant: func(s *State) int {
			index := s.Arg(2).(Number)*rewrite.PoolRow + s.Arg(3).(Number)
			return s.Return(s.Arg(1).(*rewrite.Pool).Values[int(index)])
		},
	}
	var ops rewrite.Operators
	for op, builtin := range builtins {
		ops[op] = hidden(builtin)
	}
	return &ops
}

// installFallbacks covers the operations that stay native. gopher-lua looks for
// a metatable by type whenever an operand is not what it handles itself, and
// finds this one, which scripts cannot reach.
func installFallbacks(thread *lua.LState) {
	meta := thread.CreateTable(0, 4)
	meta.RawSetString("__add", hidden(binary("__add", func(x, y float64) float64 { return x + y })))
	meta.RawSetString("__sub", hidden(binary("__sub", func(x, y float64) float64 { return x - y })))
	meta.RawSetString("__index", hidden(func(s *State) int { // only method calls get here
		s.Charge(callSteps)
		return s.Return(s.index(s.Arg(1), s.Arg(2), 1))
	}))
	meta.RawSetString("__call", hidden(func(s *State) int {
		s.thread.Call(s.resolveCallee(s.Top()-1, 0), AllResults)
		s.Charge(s.Top())
		return s.Top()
	}))
	for _, sample := range []Value{Nil, Bool(false), Number(0), String(""), &Function{}, &Table{}, &Userdata{}, &Coroutine{}} {
		thread.SetMetatable(sample, meta)
	}
}

func binary(event string, compute func(x, y float64) float64) Builtin {
	return func(s *State) int { return s.Return(s.arithmetic(s.Arg(1), s.Arg(2), event, compute)) }
}

func comparison(lesser, greater int, orEqual bool) Builtin {
	return func(s *State) int { return s.Return(Bool(s.order(s.Arg(lesser), s.Arg(greater), orEqual))) }
}

func forValue(s *State) int {
	f, ok := s.ToNumber(s.Arg(1))
	if !ok {
		s.fail("'for' " + s.Arg(2).String() + " must be a number")
	}
	return s.Return(Number(f))
}

func argTable(s *State) int {
	n := s.Top()
	t := s.NewTable(n, 1)
	for i := 1; i <= n; i++ {
		t.SetItem(s, i, Detach(s.Arg(i)))
	}
	t.SetField(s, "n", Number(n))
	return s.Return(t)
}

func construct(s *State) int {
	shape := s.Arg(1).(*rewrite.Shape)
	return s.fill(s.NewTable(roundSize(shape.Positional), roundSize(shape.Keyed)))
}

// roundSize rounds n up to four significant bits, which is all that Lua keeps
// of a constructor's size.
func roundSize(n int) int {
	shift := 0
	for ; n >= 16; shift++ {
		n = (n + 1) / 2
	}
	return n << shift
}

// fill stores a run of a constructor's items. Positional items go last, and so
// win over keyed ones.
func (s *State) fill(t *Table) int {
	shape := s.Arg(1).(*rewrite.Shape)
	s.Charge(s.Top())
	items := make([]Value, 0, 40)
	next := 2
	for _, hasKey := range shape.HasKey {
		if hasKey {
			t.Set(s, s.Arg(next), Detach(s.Arg(next+1)))
			next++
		} else {
			items = append(items, s.Arg(next))
		}
		next++
	}
	for ; shape.Open && next <= s.Top(); next++ {
		items = append(items, s.Arg(next))
	}
	if last := shape.First - 1 + len(items); last > len(t.array) {
		t.resize(s, last, len(t.nodes))
	}
	for i, item := range items {
		t.SetItem(s, shape.First+i, Detach(item))
	}
	if shape.More {
		return s.Return(Capturing(hidden(func(s *State) int { return s.fill(t) }), t))
	}
	return s.Return(t)
}

func closure(s *State) int {
	fn := s.newClosure(s.Arg(1).(*rewrite.Function))
	for i, upvalue := range fn.Upvalues {
		upvalue.SetValue(Detach(s.Arg(i + 2)))
	}
	return s.Return(fn)
}
