package vm

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
)

// Builtin is a library function. It finds its arguments on the stack, from
// index 1, and returns how many values on top of the stack are its results.
type Builtin func(s *State) int

// AllResults asks Call for as many results as there are.
const AllResults = lua.MultRet

// NewFunction returns a library function, which belongs to s.
func (s *State) NewFunction(fn Builtin) *Function {
	s.Allocate(2 * functionBytes)
	return &Function{IsG: true, Env: s.main.Env, GFunction: func(thread *lua.LState) int {
		s.Charge(callSteps + thread.GetTop())
		results := fn(s)
		s.Charge(results)
		return results
	}}
}

// Capturing notes the values that the Go code of a new library function refers to,
// so that they live as long as it does. It returns fn.
func Capturing(fn *Function, values ...Value) *Function {
	for _, v := range values {
		upvalue := &lua.Upvalue{}
		upvalue.SetValue(v)
		fn.Upvalues = append(fn.Upvalues, upvalue)
	}
	return fn
}

// hidden returns a function that is no call to scripts, and that any State may run.
func hidden(fn Builtin) *Function {
	return &Function{IsG: true, GFunction: func(thread *lua.LState) int {
		s := thread.Context().(*meter).s
		s.Charge(callSteps / 2)
		return fn(s)
	}}
}

func isHidden(fn *Function) bool { return fn.IsG && fn.Env == nil }

// Library lists functions in the order in which they enter their table.
type Library []Entry

// Entry is a function and its name in a library.
type Entry struct {
	name string
	call Builtin
}

// Func returns an Entry.
func Func(name string, call Builtin) Entry { return Entry{name, call} }

// Register adds a library's functions to t, and returns t.
func (s *State) Register(t *Table, library Library) *Table {
	for _, entry := range library {
		t.SetField(s, entry.name, s.NewFunction(entry.call))
	}
	return t
}

// RegisterForRun is Register for functions that a run makes, which count as its memory
// for as long as it keeps them.
func (s *State) RegisterForRun(t *Table, library Library) *Table {
	for _, entry := range library {
		if s.measures() {
			s.Allocate(capturingBytes)
		}
		t.SetField(s, entry.name, Capturing(s.NewFunction(entry.call), Nil))
	}
	return t
}

// Top returns the number of values on the stack.
func (s *State) Top() int { return s.thread.GetTop() }

// SetTop drops values from the stack, or pads it with Nil.
func (s *State) SetTop(n int) { s.thread.SetTop(n) }

// Arg returns the value at index i, counted from the top if negative; or Nil.
func (s *State) Arg(i int) Value { return s.thread.Get(i) }

// Push puts v on the stack.
func (s *State) Push(v Value) { s.thread.Push(v) }

// Insert puts v at index i, moving the values from there on up.
func (s *State) Insert(i int, v Value) { s.thread.Insert(v, i) }

// Pop takes the top value off the stack.
func (s *State) Pop() Value {
	v := s.thread.Get(-1)
	s.thread.Pop(1)
	return v
}

// Return pushes values and returns their number.
func (s *State) Return(values ...Value) int {
	for _, v := range values {
		s.thread.Push(v)
	}
	return len(values)
}

// Reserve raises an error unless n more values fit on the stack.
func (s *State) Reserve(n int, problem string) {
	if n > MaxResults-s.Top() {
		s.Errorf("stack overflow (%s)", problem)
	}
}

// Call calls the value below nargs arguments, and replaces them all with results.
func (s *State) Call(nargs, results int) {
	s.Charge(callSteps)
	if s.nested++; s.nested >= maxNested {
		s.fail("C stack overflow")
	}
	s.thread.Call(s.resolveCallee(nargs, -1), results)
	s.nested--
}

// resolveCallee puts a __call metamethod in front of a value that is not a
// function, and returns the new number of arguments.
func (s *State) resolveCallee(nargs, operand int) int {
	index := s.Top() - nargs
	callee := s.Arg(index)
	if _, ok := callee.(*Function); ok {
		return nargs
	}
	handler, ok := s.Metamethod(callee, "__call").(*Function)
	if !ok {
		s.typeError("call", callee, operand)
	}
	s.Charge(callSteps + nargs)
	s.Insert(index, handler)
	return nargs + 1
}

// Apply calls fn and returns its first result.
func (s *State) Apply(fn Value, args ...Value) Value {
	s.Push(fn)
	s.Call(s.Return(args...), 1)
	return s.Pop()
}

// TypeError reports that argument i is not of the type expected.
func (s *State) TypeError(i int, expected string) {
	got := "no value"
	if i <= s.Top() {
		got = s.Arg(i).Type().String()
	}
	s.ArgError(i, fmt.Sprintf("%s expected, got %s", expected, got))
}

// CheckArg raises an error about argument i unless ok.
func (s *State) CheckArg(ok bool, i int, problem string) {
	if !ok {
		s.ArgError(i, problem)
	}
}

// CheckAny returns argument i, which may be nil but not missing.
func (s *State) CheckAny(i int) Value {
	s.CheckArg(i <= s.Top(), i, "value expected")
	return s.Arg(i)
}

// CheckTable returns argument i as a table.
func (s *State) CheckTable(i int) *Table {
	t, ok := s.Arg(i).(*Table)
	if !ok {
		s.TypeError(i, "table")
	}
	return t
}

// CheckFunction returns argument i as a function.
func (s *State) CheckFunction(i int) *Function {
	fn, ok := s.Arg(i).(*Function)
	if !ok {
		s.TypeError(i, "function")
	}
	return fn
}

// CheckString returns argument i as text.
func (s *State) CheckString(i int) string {
	text, ok := s.ToString(s.Arg(i))
	if !ok {
		s.TypeError(i, "string")
	}
	return text
}

// OptString is CheckString with a default for nil.
func (s *State) OptString(i int, fallback string) string {
	if s.Arg(i) == Nil {
		return fallback
	}
	return s.CheckString(i)
}

// CheckOption returns which of the options argument i is.
func (s *State) CheckOption(i int, options ...string) int {
	name := s.CString(s.CheckString(i))
	for index, option := range options {
		if option == name {
			return index
		}
	}
	s.ArgError(i, "invalid option '"+name+"'")
	return 0
}

// CheckNumber returns argument i as a number.
func (s *State) CheckNumber(i int) float64 {
	f, ok := s.ToNumber(s.Arg(i))
	if !ok {
		s.TypeError(i, "number")
	}
	return f
}

// CheckInteger returns argument i truncated to 64 bits.
func (s *State) CheckInteger(i int) int { return int(number.Int64(s.CheckNumber(i))) }

// OptInteger is CheckInteger with a default for nil.
func (s *State) OptInteger(i, fallback int) int {
	if s.Arg(i) == Nil {
		return fallback
	}
	return s.CheckInteger(i)
}

// CheckInt returns argument i wrapped to 32 bits, as most of Lua's library takes integers.
func (s *State) CheckInt(i int) int { return int(int32(s.CheckInteger(i))) }

// OptInt is CheckInt with a default for nil.
func (s *State) OptInt(i, fallback int) int { return int(int32(s.OptInteger(i, fallback))) }

// CString cuts text at its first zero byte, for the places where Lua does.
func (s *State) CString(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	s.Scan(len(text))
	return text
}
