// Package stdlib is the part of Lua 5.1's library that Redis gives scripts, and
// the bit library. None of gopher-lua's is used: it differs from Lua's, does not
// charge for its work, and depends on the machine.
package stdlib

import (
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// Open adds the libraries to s.Globals. In each run that uses math.random without
// seeding it, seed is called once.
func Open(s *vm.State, seed func() int32) {
	g := s.Globals
	g.SetField(s, "_G", g)
	g.SetField(s, "_VERSION", vm.String("Lua 5.1"))
	step, next := s.NewFunction(ipairsStep), s.NewFunction(baseNext)
	s.Register(g, vm.Library{
		vm.Func("assert", assert),
		vm.Func("collectgarbage", collectGarbage),
		vm.Func("error", raise),
		vm.Func("gcinfo", gcInfo),
		vm.Func("getfenv", getEnv),
		vm.Func("getmetatable", getMetatable),
		vm.Func("load", load),
		vm.Func("loadstring", loadString),
		vm.Func("next", baseNext),
		vm.Func("pcall", pcall),
		vm.Func("rawequal", rawEqual),
		vm.Func("rawget", rawGet),
		vm.Func("rawset", rawSet),
		vm.Func("select", selectArgs),
		vm.Func("setfenv", setEnv),
		vm.Func("setmetatable", setMetatable),
		vm.Func("tonumber", toNumber),
		vm.Func("tostring", toString),
		vm.Func("type", typeOf),
		vm.Func("unpack", unpack),
		vm.Func("xpcall", xpcall),
		vm.Func("newproxy", newProxy),
		vm.Func("ipairs", func(s *vm.State) int { return s.Return(step, s.CheckTable(1), vm.Number(0)) }),
		vm.Func("pairs", func(s *vm.State) int { return s.Return(next, s.CheckTable(1), vm.Nil) }),
	})
	g.SetField(s, "coroutine", coroutineLibrary(s))
	g.SetField(s, "table", tableLibrary(s))
	g.SetField(s, "string", stringLibrary(s))
	g.SetField(s, "math", mathLibrary(s, seed))
	g.SetField(s, "bit", bitLibrary(s))
}

func newLibrary(s *vm.State, library vm.Library) *vm.Table {
	return s.Register(s.NewTable(0, len(library)), library)
}

func assert(s *vm.State) int {
	if !vm.Truthy(s.CheckAny(1)) {
		s.Errorf("%s", s.CString(s.OptString(2, "assertion failed!")))
	}
	return s.Top()
}

func raise(s *vm.State) int {
	value, level := s.Arg(1), s.OptInt(2, 1)
	if text, ok := s.ToString(value); ok && level > 0 {
		value = s.NewString(s.Where(level) + text)
	}
	s.Throw(value)
	return 0
}

// pcall is Redis's: an error table with a message is caught as that message.
func pcall(s *vm.State) int {
	s.CheckAny(1)
	failure := s.PCall(s.Top() - 1)
	if failure == nil {
		s.Insert(1, vm.Bool(true))
		return s.Top()
	}
	thrown := failure.Value
	if _, isTable := thrown.(*vm.Table); !isTable {
		return s.Return(vm.Bool(false), thrown)
	}
	s.Hold(thrown)
	message := s.Index(thrown, vm.String("err"))
	s.Release()
	if _, ok := s.ToString(message); ok {
		return s.Return(vm.Bool(false), message)
	}
	return s.Return(vm.Bool(false), thrown, message)
}

// xpcall runs the handler after unwinding. Without a debug library, it can
// hardly tell.
func xpcall(s *vm.State) int {
	const maxHandlerFailures = 200
	handler := s.CheckAny(2)
	s.Hold(handler)
	defer s.Release()
	s.SetTop(1)
	failure := s.PCall(0)
	if failure == nil {
		s.Insert(1, vm.Bool(true))
		return s.Top()
	}
	_, callable := handler.(*vm.Function)
	for i := 0; callable && i < maxHandlerFailures; i++ {
		s.Return(handler, failure.Value)
		if failure = s.PCall(1); failure == nil {
			return s.Return(vm.Bool(false), s.Arg(1))
		}
	}
	return s.Return(vm.Bool(false), vm.String("error in error handling"))
}

const kibibyte = 1024

// collectGarbage has no say in when Go frees memory. It affects only what is counted.
func collectGarbage(s *vm.State) int {
	const defaultPercent = 200
	options := []string{"collect", "stop", "restart", "count", "step", "setpause", "setstepmul"}
	option := 0
	if s.Arg(1) != vm.Nil {
		option = s.CheckOption(1, options...)
	}
	switch options[option] {
	case "collect":
		s.Collect()
	case "count":
		return s.Return(vm.Number(s.Count()) / kibibyte)
	case "step": // scripts call it often and expect it to be cheap, which measuring is not
		return s.Return(vm.Bool(true))
	case "setpause", "setstepmul":
		return s.Return(vm.Number(defaultPercent))
	}
	return s.Return(vm.Number(0))
}

func gcInfo(s *vm.State) int { return s.Return(vm.Number(s.Count() / kibibyte)) }

// envOwner returns the function that argument 1 is, or gives the level of.
func envOwner(s *vm.State, level func() int) *vm.Function {
	if fn, ok := s.Arg(1).(*vm.Function); ok {
		return fn
	}
	n := level()
	s.CheckArg(n >= 0, 1, "level must be non-negative")
	fn, ok := s.Caller(n)
	s.CheckArg(ok, 1, "invalid level")
	if fn == nil {
		s.Errorf("no function environment for tail call at level %d", n)
	}
	return fn
}

func getEnv(s *vm.State) int {
	return s.Return(s.Env(envOwner(s, func() int { return s.OptInt(1, 1) })))
}

func setEnv(s *vm.State) int {
	env := s.CheckTable(2)
	fn := envOwner(s, func() int { return s.CheckInt(1) })
	if level, ok := s.ToNumber(s.Arg(1)); ok && level == 0 {
		s.SetChunkEnv(env)
		return 0
	}
	if fn.IsG {
		s.Errorf("'setfenv' cannot change environment of given object")
	}
	s.SetFunctionEnv(fn, env)
	return s.Return(fn)
}

func getMetatable(s *vm.State) int {
	meta := s.Meta(s.CheckAny(1))
	if meta == nil {
		return s.Return(vm.Nil)
	}
	if mask := meta.Field(s, "__metatable"); mask != vm.Nil {
		return s.Return(mask)
	}
	return s.Return(meta)
}

func setMetatable(s *vm.State) int {
	t := s.CheckTable(1)
	meta, ok := s.Arg(2).(*vm.Table)
	s.CheckArg(ok || s.Top() > 1 && s.Arg(2) == vm.Nil, 2, "nil or table expected")
	if s.Metamethod(t, "__metatable") != vm.Nil {
		s.Errorf("cannot change a protected metatable")
	}
	s.SetMeta(t, meta)
	return s.Return(t)
}

func newProxy(s *vm.State) int {
	proxy := s.NewUserdata()
	if model := s.Arg(1); model == vm.Bool(true) {
		proxy.Meta = s.NewTable(0, 0)
	} else if vm.Truthy(model) {
		other, ok := model.(*vm.Userdata)
		s.CheckArg(ok && other.Meta != nil, 1, "boolean or proxy expected")
		proxy.Meta = other.Meta
	}
	return s.Return(proxy)
}

func compile(s *vm.State, source, name string) int {
	chunk, err := s.Compile(source, s.CString(name))
	if err != nil {
		return s.Return(vm.Nil, s.NewString(err.Error()))
	}
	return s.Return(s.Load(chunk, s.Env(nil)))
}

func loadString(s *vm.State) int {
	source := s.CheckString(1)
	return compile(s, source, s.OptString(2, source))
}

func load(s *vm.State) int {
	name, reader := s.OptString(2, "=(load)"), s.CheckFunction(1)
	s.Hold(reader)
	defer s.Release()
	s.Hold(s.Arg(2))
	defer s.Release()
	source := s.NewBuffer()
	for {
		s.SetTop(0)
		s.Push(reader)
		source.Hold()
		failure := s.PCall(0)
		s.Release()
		if failure != nil {
			return s.Return(vm.Nil, failure.Value)
		}
		piece, ok := s.ToString(s.Arg(1))
		if !ok && s.Arg(1) != vm.Nil {
			return s.Return(vm.Nil, s.NewString(s.Where(1)+"reader function must return a string"))
		}
		if piece == "" {
			return compile(s, source.Value().String(), name)
		}
		source.Add(piece)
	}
}

func baseNext(s *vm.State) int {
	key, value := s.CheckTable(1).Next(s, s.Arg(2))
	if key == vm.Nil {
		return s.Return(key)
	}
	return s.Return(key, value)
}

func ipairsStep(s *vm.State) int {
	i := s.CheckInt(2) + 1
	if value := s.CheckTable(1).Item(s, i); value != vm.Nil {
		return s.Return(vm.Number(i), value)
	}
	return 0
}

func rawEqual(s *vm.State) int { return s.Return(vm.Bool(s.RawEqual(s.CheckAny(1), s.CheckAny(2)))) }

func rawGet(s *vm.State) int { return s.Return(s.CheckTable(1).Get(s, s.CheckAny(2))) }

func rawSet(s *vm.State) int {
	s.CheckTable(1).Set(s, s.CheckAny(2), vm.Detach(s.CheckAny(3)))
	return s.Return(s.Arg(1))
}

func selectArgs(s *vm.State) int {
	n := s.Top()
	if text, ok := s.Arg(1).(vm.String); ok && text != "" && text[0] == '#' {
		return s.Return(vm.Number(n - 1))
	}
	i := s.CheckInt(1)
	if i < 0 {
		i += n
	}
	s.CheckArg(i >= 1, 1, "index out of range")
	return max(n-i, 0)
}

func toNumber(s *vm.State) int {
	var f float64
	var ok bool
	if base := s.OptInt(2, 10); base == 10 {
		f, ok = s.ToNumber(s.CheckAny(1))
	} else {
		text := s.CheckString(1)
		s.CheckArg(base >= 2 && base <= 36, 2, "base out of range")
		s.Charge(len(text))
		f, ok = number.ParseInteger(text, base)
	}
	if !ok {
		return s.Return(vm.Nil)
	}
	return s.Return(vm.Number(f))
}

func toString(s *vm.State) int {
	v := s.CheckAny(1)
	if handler := s.Metamethod(v, "__tostring"); handler != vm.Nil {
		return s.Return(s.Apply(handler, v))
	}
	if _, ok := v.(vm.String); ok {
		return s.Return(v)
	}
	return s.Return(s.NewString(s.Describe(v)))
}

func typeOf(s *vm.State) int { return s.Return(vm.String(s.CheckAny(1).Type().String())) }

func unpack(s *vm.State) int {
	t := s.CheckTable(1)
	first, last := s.OptInt(2, 1), s.OptInt(3, t.Len(s))
	n := max(last-first+1, 0)
	if n > 0 && n > vm.MaxResults-s.Top() {
		s.Errorf("too many results to unpack")
	}
	for i := range n {
		s.Push(t.Item(s, first+i))
	}
	return n
}
