// Package vm runs rewritten chunks on gopher-lua, and is what libraries are
// written against. It supplies the operators that package rewrite calls, with
// Lua 5.1's semantics and error texts.
//
// Tables, userdata and coroutines are types of this package. gopher-lua's tables
// cannot be read-only, hide what they allocate, and fill in the gap below any
// large index. A script never holds one.
//
// All work is charged to the run's budget before it is done, by formulas that
// depend on neither the machine nor the state's earlier runs. Errors travel as
// panics, which Run and PCall recover. A State is not safe for concurrent use.
package vm

import (
	"context"
	"fmt"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/rewrite"
)

// Limits are the budgets of one run.
type Limits struct {
	Steps  int64 // a step is about the time of one VM instruction
	Memory int64 // bytes in use
	Depth  int   // calls in progress
	// Lender may lower Memory. If it is nil, all that the run allocates stays in use.
	Lender Lender
}

const (
	// MaxResults is how many values a library function may hold at once.
	MaxResults = 8000
	// maxNested bounds calls made by library functions and metamethods.
	maxNested = 200

	// Every run begins with firstRegisters, which are few because it clears them at its end.
	firstRegisters = 256
	freeRegisters  = 1024 // cost no memory
	maxRegisters   = 1 << 19
	registerGrowth = 4096 // at least

	// checkpointSteps is how often the interpreter pays for its registers.
	checkpointSteps = 1024
)

// Prices in steps, and bytes handled per step.
const (
	callSteps    = 4
	throwSteps   = 200
	vmErrorSteps = 4000
	scannedStep  = 8
)

// State is an interpreter.
type State struct {
	// Globals is the table that library functions take for _G.
	Globals *Table
	// StringMeta is the metatable of strings.
	StringMeta *Table

	main      *lua.LState
	guard     *lua.LFunction
	entry     *lua.LFunction
	onVMError func(*lua.LState)
	resets    []func()
	worn      bool

	stacks         stacks  // of main
	firstRegisters []Value // which main goes back to after a run
	firstHeld      [8]holding

	run
}

// run is all that a run changes in a State.
type run struct {
	thread *lua.LState
	body   func()
	limits Limits
	steps  int64 // left
	// checkpoint is the number of steps left below which the meter does more than count.
	checkpoint int64
	// surcharging is set once the run has a function with a rewrite.Surcharge. Until then
	// the meter need not look at instructions.
	surcharging bool
	fatal       *Error
	thrown      frame // where the latest error was raised
	nested      int

	heap

	env        *Table // the environment of new chunks
	ids        map[Value]uint32
	droppedIDs int              // from ids, with their objects
	tails      [maxTails][]byte // see join
	roomy      [][]byte         // the buffers that are larger than their strings

	instance *Instance // see Enter

	current    *Coroutine
	coroutines []*Coroutine
	spare      []*lua.LState // of coroutines that have ended
}

// meter counts instructions: gopher-lua asks its context for Done before each.
type meter struct {
	context.Context
	s     *State
	calls *callStack // of the thread that it meters
}

func (m *meter) Done() <-chan struct{} {
	s := m.s
	s.steps--
	if s.surcharging {
		frame := &m.calls.array[m.calls.sp-1]
		if proto, pc := frame.Fn.Proto, frame.Pc-1; rewrite.MayHaveSurcharge(proto, pc) {
			s.surcharge(proto, pc)
		}
	}
	if s.steps < s.checkpoint {
		s.passCheckpoint()
	}
	return nil
}

// surcharge charges for the instruction that is about to run, beyond its one step.
func (s *State) surcharge(proto *lua.FunctionProto, pc int) {
	steps, bytes := rewrite.Surcharge(proto, pc)
	s.steps -= int64(steps)
	if bytes > 0 {
		s.Claim(bytes)
	}
}

// startSurcharging makes the rest of the run pay surcharges, which feature level 1 does not have.
func (s *State) startSurcharging() { s.surcharging = s.measures() }

func (s *State) passCheckpoint() {
	s.Charge(0)
	s.checkpoint = max(s.steps-checkpointSteps, 0)
	s.payForRegisters()
}

// New returns a State without libraries, for runs with the given Limits.Depth.
func New(depth int) *State {
	s := &State{}
	s.onVMError = s.vmError
	s.main = s.newThread(depth, maxRegisters, registerGrowth)
	s.stacks = stacksOf(s.main)
	s.firstRegisters = s.stacks.registers.array
	s.guard = hidden(func(s *State) int {
		// PCall has just put its own handler here, which takes quadratic time to
		// write a traceback.
		s.thread.Panic = s.onVMError
		s.Call(s.Top()-1, AllResults)
		return s.Top()
	})
	s.thread, s.steps, s.left = s.main, 1<<62, 1<<62 // for setting up
	s.entry = s.NewFunction(func(s *State) int { s.body(); return 0 })
	s.Globals = s.NewTable(0, 0)
	installFallbacks(s.main)
	return s
}

func (s *State) newThread(depth, registers, growth int) *lua.LState {
	thread := lua.NewState(lua.Options{
		CallStackSize: depth, RegistrySize: firstRegisters,
		RegistryMaxSize: registers, RegistryGrowStep: growth, SkipOpenLibs: true,
	})
	thread.SetContext(&meter{context.Background(), s, stacksOf(thread).calls})
	return thread
}

// OnReset registers a function that undoes what a run did to a library's own
// variables.
func (s *State) OnReset(reset func()) { s.resets = append(s.resets, reset) }

// Run calls body as a library function with no arguments, within limits. Once
// it returns, no value that it made can be reached from s.
func (s *State) Run(limits Limits, body func()) *Error {
	s.run = run{
		thread: s.main, body: body, limits: limits, heap: newHeap(limits), env: s.Globals,
		steps: limits.Steps, checkpoint: max(limits.Steps-checkpointSteps, 0),
	}
	s.held = s.firstHeld[:0]
	s.Push(s.entry)
	failure := s.protect(0)
	s.closeCoroutines()
	s.resetStacks()
	if s.borrowed > 0 {
		limits.Lender.Repay(s.borrowed)
	}
	for _, reset := range s.resets {
		reset()
	}
	s.run = run{limits: limits, steps: s.steps} // for Spent
	return failure
}

// resetStacks leaves nothing that an idle State would keep alive, or that the next run would measure.
func (s *State) resetStacks() {
	*s.stacks.registers = registry{array: s.firstRegisters, growBy: registerGrowth}
	s.stacks.clearUnused()
	clear(s.firstHeld[:])
}

// Worn reports whether s must not be used for another run.
func (s *State) Worn() bool { return s.worn }

// Depth returns the depth given to New.
func (s *State) Depth() int { return s.main.Options.CallStackSize }

// Charge spends steps, and ends the run if there are not that many left.
func (s *State) Charge(steps int) {
	if s.steps -= int64(steps); s.steps < 0 {
		s.outOfSteps()
	}
}

func (s *State) outOfSteps() {
	s.abort(OutOfSteps, fmt.Sprintf("Script exceeded its budget of %d steps", s.limits.Steps))
}

// Scan charges for looking at so many bytes.
func (s *State) Scan(bytes int) { s.Charge(bytes / scannedStep) }

// Spent returns the steps charged to the current run, or to the last.
func (s *State) Spent() int64 { return s.limits.Steps - s.steps }

// StepsLeft returns the steps that the run may still take.
func (s *State) StepsLeft() int64 { return s.steps }
