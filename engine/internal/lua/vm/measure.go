package vm

import (
	"slices"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// longText is the length from which a string counts once, however many refer to it.
// Remembering shorter ones would take more memory than they do, and whether two of them
// share their bytes is up to Go's runtime. Names and digests of 64 bytes come by the million.
const longText = 65

// Prices of measuring, in steps.
const (
	slotsPerStep   = 4
	markTableSteps = 8
	markOtherSteps = 20 // for what is remembered in a map
)

// marker adds up what a run can reach. Its sums do not depend on the order of the walk.
type marker struct {
	tables  []*Table           // that are marked, in the order found
	objects map[Value]struct{} // the others, which have no room for a mark
	pending []Value            // of those, the ones not yet traversed
	texts   map[*byte]int      // the longest string that begins at each address

	bytes, slots, steps int
}

// measure returns the bytes that are alive, and drops the State's own references to the rest.
func (s *State) measure() int64 {
	s.countAnew = false
	m := marker{objects: map[Value]struct{}{}, texts: map[*byte]int{}}
	s.markRoots(&m)
	m.traverseAll()
	s.sweepBuffers(&m)
	s.sweepIdentities(&m)
	s.sweepCoroutines(&m)
	for _, t := range m.tables {
		t.marked = false
	}
	s.Charge(m.steps + m.slots/slotsPerStep)
	return int64(m.bytes) + s.lasting
}

func (s *State) markRoots(m *marker) {
	m.markStacks(s.stacks)
	m.markTable(s.Globals)
	m.markTable(s.env)
	m.markAll(s.retained)
	m.markTouched(s.instance)
	for _, h := range s.held {
		m.mark(h.value)
		m.bytes += h.bytes
	}
	for _, co := range s.coroutines {
		if co.status == running || co.status == normal {
			m.mark(co)
		}
	}
}

func (m *marker) markStacks(st stacks) {
	st.clearUnused()
	m.slots += len(st.registers.array)
	for i, v := range st.registers.array[:st.registers.top] {
		st.registers.array[i] = m.markDetached(v)
	}
	m.steps += st.calls.sp
	for _, frame := range st.calls.array[:st.calls.sp] {
		m.mark(frame.Fn)
	}
}

// markDetached marks a value that gopher-lua has stored without Detach, and returns its replacement.
func (m *marker) markDetached(v Value) Value {
	if _, ok := v.(Number); ok {
		m.steps++
	}
	m.mark(v)
	return Detach(v)
}

func (m *marker) markAll(values []Value) {
	m.slots += len(values)
	for _, v := range values {
		m.mark(v)
	}
}

func (m *marker) mark(v Value) {
	switch object := v.(type) {
	case String:
		m.markText(string(object))
	case *Table:
		m.markTable(object)
	case *Function, *Userdata, *Coroutine, *lua.LTable:
		m.steps += markOtherSteps
		if _, seen := m.objects[v]; !seen && !isUntouched(v) {
			m.objects[v] = struct{}{}
			m.pending = append(m.pending, v)
		}
	}
}

func (m *marker) markTable(t *Table) {
	if t == nil {
		return
	}
	m.steps++
	if !t.marked && !isUntouched(t) {
		t.marked = true
		m.tables = append(m.tables, t)
	}
}

// markText relies on strings sharing bytes only from their beginning: see Substring and join.
func (m *marker) markText(text string) {
	m.steps++
	if len(text) < longText {
		m.bytes += stringBytes + len(text)
		return
	}
	m.steps += markOtherSteps
	start := unsafe.StringData(text)
	counted, seen := m.texts[start]
	if !seen {
		m.bytes += stringBytes
	}
	if len(text) > counted {
		m.texts[start] = len(text)
		m.bytes += len(text) - counted
	}
}

func (m *marker) traverseAll() {
	for next := 0; next < len(m.tables) || len(m.pending) > 0; {
		if last := len(m.pending) - 1; last >= 0 {
			v := m.pending[last]
			m.pending = m.pending[:last]
			m.traverse(v)
		} else {
			m.traverseTable(m.tables[next])
			next++
		}
	}
}

// traverse counts an object, and marks what it refers to.
func (m *marker) traverse(v Value) {
	switch v := v.(type) {
	case *Function:
		if !isPlainBuiltin(v) {
			m.bytes += functionBytes + len(v.Upvalues)*bareUpvalueBytes
		}
		if v.IsG && len(v.Upvalues) > 0 {
			m.bytes += capturingBytes
		}
		for _, upvalue := range v.Upvalues {
			m.steps++
			m.mark(upvalue.Value())
		}
	case *Userdata:
		m.bytes += slotBytes
		m.markTable(v.Meta)
	case *Coroutine:
		m.traverseCoroutine(v)
	case *lua.LTable: // the box of a variable, or a function's spilled locals
		m.bytes += upvalueBytes - bareUpvalueBytes
		v.ForEach(func(key, value Value) {
			m.steps++
			m.bytes += slotBytes
			v.RawSet(key, m.markDetached(value))
		})
	}
}

func isPlainBuiltin(fn *Function) bool { return fn.IsG && len(fn.Upvalues) == 0 }

func (m *marker) traverseTable(t *Table) {
	m.steps += markTableSteps
	if !t.readOnly { // or else it is not this run's
		m.bytes += tableBytes + len(t.array)*slotBytes + len(t.nodes)*nodeBytes
	}
	m.markTable(t.Meta)
	m.markAll(t.array)
	m.slots += 2 * len(t.nodes)
	for i := range t.nodes {
		m.mark(t.nodes[i].key)
		m.mark(t.nodes[i].value)
	}
}

func (m *marker) traverseCoroutine(co *Coroutine) {
	m.bytes += 2*tableBytes + len(co.passed)*slotBytes
	m.mark(co.fn)
	m.markAll(co.passed)
	if co.failure != nil {
		m.mark(co.failure.Value)
	}
	if co.thread != nil {
		m.steps += switchSteps
		m.bytes += coroutineBytes
		m.markStacks(stacksOf(co.thread))
	}
}

func (m *marker) reached(v Value) bool {
	if t, ok := v.(*Table); ok {
		return t.marked
	}
	_, seen := m.objects[v]
	return seen
}

// sweepBuffers counts what lies beyond the longest string of each buffer that is in use.
func (s *State) sweepBuffers(m *marker) {
	m.steps += len(s.roomy)
	s.roomy = slices.DeleteFunc(s.roomy, func(buffer []byte) bool {
		counted, seen := m.texts[unsafe.SliceData(buffer)]
		if seen {
			m.bytes += cap(buffer) - counted
		}
		return !seen
	})
	for i, tail := range s.tails {
		if _, seen := m.texts[unsafe.SliceData(tail)]; !seen {
			s.tails[i] = nil
		}
	}
}

func (s *State) sweepIdentities(m *marker) {
	m.steps += markOtherSteps * len(s.ids)
	alive := map[Value]uint32{} // a Go map does not shrink
	for v, id := range s.ids {
		if m.reached(v) || outlastsRuns(v) {
			alive[v] = id
		}
	}
	s.droppedIDs += len(s.ids) - len(alive)
	s.ids = alive
	m.bytes += len(alive) * identityBytes
}

// outlastsRuns reports whether a library may hand v out again, though nothing leads to it now.
func outlastsRuns(v Value) bool {
	switch v := v.(type) {
	case *Table:
		return v.readOnly
	case *Function:
		return isPlainBuiltin(v) || isUntouched(v)
	}
	return false
}

func (s *State) sweepCoroutines(m *marker) {
	m.steps += markOtherSteps * len(s.coroutines)
	s.spare = nil
	s.coroutines = slices.DeleteFunc(s.coroutines, func(co *Coroutine) bool {
		if co.status == suspended && !m.reached(co) {
			s.discard(co)
		}
		return co.status == dead
	})
}
