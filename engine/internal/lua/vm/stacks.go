package vm

import (
	"reflect"

	lua "github.com/yuin/gopher-lua"
)

// stacks gives access to a thread's registers and call frames. gopher-lua keeps them
// private, and leaves values in the unused part of both. The types below repeat
// the layout of its own, and a test compares them.
type stacks struct {
	registers *registry
	calls     *callStack
}

// registry is only the beginning of gopher-lua's.
type registry struct {
	array  []Value
	top    int
	growBy int
}

type callStack struct {
	array []callFrame
	sp    int
}

type callFrame struct {
	_  int
	Fn *Function
	_  *callFrame
	Pc int // of the next instruction
	_  [6]int
}

func stacksOf(thread *lua.LState) stacks {
	fields := reflect.ValueOf(thread).Elem()
	return stacks{
		(*registry)(fields.FieldByName("reg").UnsafePointer()),
		(*callStack)(fields.FieldByName("stack").Elem().UnsafePointer()),
	}
}

// clearUnused lets go of what calls that have returned left behind.
func (st stacks) clearUnused() {
	clear(st.registers.array[st.registers.top:])
	frames := st.calls.array
	for i := st.calls.sp; i < len(frames) && frames[i].Fn != nil; i++ {
		frames[i].Fn = nil
	}
}
