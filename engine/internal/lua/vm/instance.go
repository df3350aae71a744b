package vm

import (
	"maps"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/rewrite"
)

// Instance is what one run built, kept so that later runs need not build it again. It
// belongs to no State, and serves one run at a time.
//
// A run may change it. Each object is saved before its first change, and Reset puts the
// saved ones back. So a run cannot tell whether others came before it, and pays only for
// the objects that it touches. A script can change three things:
//
//   - A table is read-only until it has been saved.
//   - A variable's box is empty until it has been saved, so that gopher-lua asks its
//     metatable. The box keeps the variable's first value in a second slot.
//   - A function's environment is saved by SetFunctionEnv.
type Instance struct {
	entries    []*Function
	env        *Table
	ids        map[Value]uint32 // of the objects that are keys, which tables have hashed
	boxMeta    *lua.LTable      // also the Env of its functions, which marks them as kept
	size       int64
	surcharged bool // any of its functions is

	// What the current run has touched.
	tables    []savedTable
	boxes     []*lua.LTable
	functions []*Function
}

type savedTable struct {
	table  *Table
	before Table
}

// The slots of a box.
const (
	boxValue = iota + 1
	boxFirstValue
)

// What the parts of an Instance take, in bytes.
const (
	instanceBytes    = 2 << 10
	keptUpvalueBytes = 64
	keptBoxBytes     = 144
	keptNumberBytes  = 8
	savedBytes       = 2 * slotBytes // an entry in a list of touched objects
)

// Keep makes an Instance of the functions entries, and of all that they lead to. They
// must all have the environment env, whose metatable has an __index.
//
// It returns nil if that takes more than maxBytes, or includes anything that is tied to s:
// a library's function or table, or a coroutine. Either way s is good for nothing more.
func (s *State) Keep(env *Table, entries []*Function, maxBytes int64) *Instance {
	in := &Instance{entries: entries, env: env, ids: maps.Clone(s.ids), boxMeta: newBoxMeta(s)}
	in.size = int64(instanceBytes + len(entries)*slotBytes + len(in.ids)*identityBytes)
	k := keeper{Instance: in, maxBytes: maxBytes, seen: map[Value]bool{env: true}}
	for _, fn := range entries {
		k.keep(fn)
	}
	for object := range in.ids {
		k.keep(object)
	}
	for len(k.pending) > 0 {
		last := len(k.pending) - 1
		object := k.pending[last]
		k.pending = k.pending[:last]
		if !k.adopt(object) || k.size > maxBytes {
			return nil
		}
	}
	in.Reset()
	return in
}

// keeper walks the objects of a new Instance.
type keeper struct {
	*Instance
	maxBytes int64
	seen     map[Value]bool
	pending  []Value
}

// keep returns what is to stand in v's place. Strings and numbers are copied, as they
// may be part of a larger block that is otherwise garbage.
func (k *keeper) keep(v Value) Value {
	switch v := v.(type) {
	case nil, *lua.LNilType, Bool:
	case Number:
		k.size += keptNumberBytes
		return Number(float64(v))
	case String:
		k.size += int64(2*stringBytes + len(v))
		if k.size <= k.maxBytes {
			return String(strings.Clone(string(v)))
		}
	default:
		if !k.seen[v] {
			k.seen[v] = true
			k.pending = append(k.pending, v)
		}
	}
	return v
}

// adopt makes an object part of the Instance, if it can be.
func (k *keeper) adopt(object Value) bool {
	switch object := object.(type) {
	case *Table:
		return k.adoptTable(object)
	case *Function:
		if object.IsG {
			return false
		}
		object.Env = k.boxMeta
		k.surcharged = k.surcharged || rewrite.FunctionOf(object.Proto).Surcharged
		k.size += int64(functionBytes + len(object.Upvalues)*keptUpvalueBytes)
		for _, upvalue := range object.Upvalues {
			upvalue.SetValue(k.keep(upvalue.Value()))
		}
		return true
	case *lua.LTable:
		k.size += keptBoxBytes
		object.RawSetInt(boxFirstValue, k.keep(object.RawGetInt(boxValue)))
		k.boxes = append(k.boxes, object) // for Reset to empty
		return true
	}
	return false
}

func (k *keeper) adoptTable(t *Table) bool {
	if t.readOnly || t.Meta != nil {
		return false
	}
	t.readOnly, t.kept = true, true
	k.size += int64(tableBytes + t.slotsSize())
	for i, v := range t.array {
		t.array[i] = k.keep(v)
	}
	for i := range t.nodes {
		n := &t.nodes[i]
		n.key, n.value = k.keep(n.key), k.keep(n.value)
	}
	return true
}

func (t *Table) slotsSize() int { return len(t.array)*slotBytes + len(t.nodes)*nodeBytes }

// Size returns about how many bytes in takes, the same on every machine.
func (in *Instance) Size() int64 { return in.size }

// Enter gives the current run the use of in, whose environment then leads to s.Globals.
// It returns one of the entries. The run must not have numbered any object yet.
func (s *State) Enter(in *Instance, entry int) *Function {
	s.Allocate(len(in.ids) * identityBytes)
	s.instance, s.ids = in, maps.Clone(in.ids)
	if in.surcharged {
		s.startSurcharging()
	}
	s.SetChunkEnv(in.env)
	in.env.Meta.Replace("__index", s.Globals)
	return in.entries[entry]
}

// Reset undoes all that a run did to in. The run must have ended.
func (in *Instance) Reset() {
	in.env.Meta.Replace("__index", Bool(false))
	for _, saved := range in.tables {
		*saved.table = saved.before
	}
	for _, box := range in.boxes {
		box.RawSetInt(boxValue, Nil)
		box.Metatable = in.boxMeta
	}
	for _, fn := range in.functions {
		SetEnv(fn, in.env)
		fn.Env = in.boxMeta
	}
	in.tables, in.boxes, in.functions = nil, nil, nil
}

// makeWritable saves a read-only table if it is kept, and otherwise raises an error.
func (s *State) makeWritable(t *Table) {
	if !t.kept {
		s.fail("Attempt to modify a readonly table")
	}
	s.Allocate(savedBytes + tableBytes + t.slotsSize())
	s.instance.tables = append(s.instance.tables, savedTable{t, *t})
	t.array, t.nodes, t.readOnly = slices.Clone(t.array), slices.Clone(t.nodes), false
}

func newBoxMeta(s *State) *lua.LTable {
	meta := s.main.CreateTable(0, 2)
	meta.RawSetString("__index", hidden(func(s *State) int {
		box := s.Arg(1).(*lua.LTable)
		value := box.RawGetInt(boxFirstValue)
		s.saveBox(box, value)
		return s.Return(value)
	}))
	meta.RawSetString("__newindex", hidden(func(s *State) int {
		s.saveBox(s.Arg(1).(*lua.LTable), s.Arg(3))
		return 0
	}))
	return meta
}

// saveBox makes a kept box an ordinary one that holds value.
func (s *State) saveBox(box *lua.LTable, value Value) {
	s.Allocate(savedBytes)
	s.instance.boxes = append(s.instance.boxes, box)
	box.RawSetInt(boxValue, value)
	box.Metatable = Nil
}

// SetFunctionEnv is SetEnv for a function that may belong to an Instance.
func (s *State) SetFunctionEnv(fn *Function, env *Table) {
	if s.instance != nil && fn.Env == s.instance.boxMeta {
		s.Allocate(savedBytes)
		s.instance.functions = append(s.instance.functions, fn)
		fn.Env = nil
	}
	SetEnv(fn, env)
}

// isUntouched reports whether v belongs to an Instance, and is still as that has it. It then
// leads only to others of the Instance's objects, and is no part of the run's memory.
func isUntouched(v Value) bool {
	switch v := v.(type) {
	case *Table:
		return v.kept && v.readOnly
	case *Function:
		return !v.IsG && v.Env != nil
	case *lua.LTable:
		return v.Metatable != Nil
	}
	return false
}

// markTouched marks the objects that the run may have changed. The Instance keeps them
// alive, whether or not the run can still reach them.
func (m *marker) markTouched(in *Instance) {
	if in == nil {
		return
	}
	for _, saved := range in.tables {
		m.markTable(saved.table)
	}
	for _, box := range in.boxes {
		m.mark(box)
	}
	for _, fn := range in.functions {
		m.mark(fn)
	}
	m.bytes += len(in.tables)*(savedBytes+tableBytes) + (len(in.boxes)+len(in.functions))*savedBytes
}
