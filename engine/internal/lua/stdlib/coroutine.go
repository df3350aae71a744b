package stdlib

import "github.com/redoubt-kv/redoubt/engine/internal/lua/vm"

func coroutineLibrary(s *vm.State) *vm.Table {
	return newLibrary(s, vm.Library{
		vm.Func("create", func(s *vm.State) int { return s.Return(newCoroutine(s)) }),
		vm.Func("resume", resume),
		vm.Func("running", running),
		vm.Func("status", func(s *vm.State) int { return s.Return(vm.String(checkCoroutine(s).Status())) }),
		vm.Func("wrap", wrap),
		vm.Func("yield", (*vm.State).Yield),
	})
}

func newCoroutine(s *vm.State) *vm.Coroutine {
	fn, ok := s.Arg(1).(*vm.Function)
	s.CheckArg(ok && !fn.IsG, 1, "Lua function expected")
	return s.NewCoroutine(fn)
}

func checkCoroutine(s *vm.State) *vm.Coroutine {
	co, ok := s.Arg(1).(*vm.Coroutine)
	s.CheckArg(ok, 1, "coroutine expected")
	return co
}

func resume(s *vm.State) int {
	results, thrown := s.Resume(checkCoroutine(s), s.Top()-1)
	if thrown != nil {
		return s.Return(vm.Bool(false), thrown)
	}
	s.Insert(2, vm.Bool(true))
	return results + 1
}

func running(s *vm.State) int {
	if co := s.Running(); co != nil {
		return s.Return(co)
	}
	return s.Return(vm.Nil)
}

func wrap(s *vm.State) int {
	co := newCoroutine(s)
	return s.Return(vm.Capturing(s.NewFunction(func(s *vm.State) int {
		results, thrown := s.Resume(co, s.Top())
		if thrown != nil {
			if text, ok := s.ToString(thrown); ok {
				s.Errorf("%s", text)
			}
			s.Throw(thrown)
		}
		return results
	}), co))
}
