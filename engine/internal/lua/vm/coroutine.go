package vm

import (
	"iter"

	lua "github.com/yuin/gopher-lua"
)

// A coroutine's stacks are small, and are charged in full when it starts.
const (
	coroutineDepth     = 500
	coroutineRegisters = 12 << 10
	coroutineGrowth    = 1024
	coroutineBytes     = 256 << 10
	coroutineSteps     = 200
	switchSteps        = 20
	firstArgumentSteps = 3 // for growing the new stack
)

// The states of a coroutine.
const (
	suspended = "suspended"
	running   = "running"
	normal    = "normal"
	dead      = "dead"
)

// Coroutine runs a function on a stack of its own. It is an iter.Pull coroutine
// around an interpreter, because gopher-lua's threads escape the meter and
// mislay values around a yield. It never runs beside the code that resumed it.
type Coroutine struct {
	fn     *Function
	status string
	thread *lua.LState
	nested int // State.nested when its function was called or resumed

	resume func() (struct{}, bool)
	stop   func()
	yield  func(struct{}) bool

	passed  []Value // on their way in or out
	failure *Error
}

func (*Coroutine) String() string { return "thread" }

// Type implements Value.
func (*Coroutine) Type() lua.LValueType { return lua.LTThread }

// Status returns what coroutine.status says of co.
func (co *Coroutine) Status() string { return co.status }

// NewCoroutine returns a suspended coroutine that will call fn.
func (s *State) NewCoroutine(fn *Function) *Coroutine {
	s.Allocate(2 * tableBytes)
	return &Coroutine{fn: fn, status: suspended}
}

// Running returns the running coroutine, or nil.
func (s *State) Running() *Coroutine { return s.current }

// take removes the top n values from the stack.
func (s *State) take(n int) []Value {
	values := make([]Value, n)
	for i := range values {
		values[i] = s.Arg(i - n)
	}
	s.SetTop(s.Top() - n)
	return values
}

func (s *State) start(co *Coroutine) {
	s.Charge(coroutineSteps)
	s.chargeIfMeasuring(len(co.passed) * firstArgumentSteps)
	if last := len(s.spare) - 1; last >= 0 {
		co.thread, s.spare = s.spare[last], s.spare[:last]
	} else {
		s.AllocateText(coroutineBytes) // most of it is never made
		co.thread = s.newThread(coroutineDepth, coroutineRegisters, coroutineGrowth)
		co.thread.G = s.main.G
	}
	s.coroutines = append(s.coroutines, co)
	// The arguments are pushed under protection, as they may not fit.
	enter := hidden(func(s *State) int {
		s.Push(co.fn)
		s.thread.Call(s.Return(co.passed...), AllResults)
		co.passed = s.take(s.Top())
		return 0
	})
	co.resume, co.stop = iter.Pull(func(yield func(struct{}) bool) {
		co.yield = yield
		s.Push(enter)
		co.failure = s.protect(0)
	})
}

// Resume passes the top nargs values to co and runs it until it yields or ends.
// It pushes what co gives back and returns their number, or else an error.
func (s *State) Resume(co *Coroutine, nargs int) (results int, thrown Value) {
	if co.status != suspended {
		return 0, s.NewString("cannot resume " + co.status + " coroutine")
	}
	if s.nested+1 >= maxNested {
		return 0, s.NewString("C stack overflow")
	}
	s.Charge(switchSteps)
	outer, thread, nested := s.current, s.thread, s.nested
	co.passed, co.nested = s.take(nargs), nested+1
	if co.thread == nil {
		s.start(co) // which counts its own call
	} else {
		s.nested = co.nested
	}
	if outer != nil {
		outer.status = normal
	}
	s.current, s.thread, co.status = co, co.thread, running
	held := len(s.held)
	_, yielded := co.resume()
	s.releaseTo(held)
	s.current, s.thread, s.nested, co.status = outer, thread, nested, suspended
	if outer != nil {
		outer.status = running
	}
	if !yielded {
		s.spare = append(s.spare, co.thread)
		co.bury()
	}
	switch {
	case co.failure == nil:
		return s.Return(co.passed...), nil
	case co.failure.Cause != Raised:
		unwind(Nil)
	}
	return 0, co.failure.Value
}

// Yield hands the whole stack to whoever resumed the running coroutine. It
// pushes the values of the next Resume and returns their number.
func (s *State) Yield() int {
	co := s.current
	if co == nil || s.nested != co.nested {
		s.fail("attempt to yield across metamethod/C-call boundary")
	}
	co.passed = s.take(s.Top())
	if !co.yield(struct{}{}) {
		unwind(Nil)
	}
	return s.Return(co.passed...)
}

// discard unwinds a suspended coroutine that nothing can resume any more.
func (s *State) discard(co *Coroutine) {
	nested := s.nested
	co.stop()
	s.nested = nested
	co.bury()
}

// bury lets go of what only a live coroutine needs, as a script may keep a dead one.
func (co *Coroutine) bury() {
	co.status, co.thread = dead, nil
	co.resume, co.stop, co.yield = nil, nil, nil
}

// closeCoroutines unwinds the coroutines that are still suspended.
func (s *State) closeCoroutines() {
	for _, co := range s.coroutines {
		s.fatal = &Error{Cause: Abandoned}
		if co.status != dead {
			co.stop()
		}
	}
}
