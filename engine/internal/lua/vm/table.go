package vm

import (
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// Table is a Lua table: an array for dense integer keys, and a scatter table
// with chains inside it for the rest. Hashing, placement and resizing follow Lua
// 5.1's rules, because scripts can see them in the order of pairs, the text of
// cjson.encode and the length of a table with holes.
//
// Methods take the State to charge, and ignore metatables.
type Table struct {
	// Meta is the metatable. Scripts change it through State.SetMeta.
	Meta *Table

	array    []Value // nil stands for Nil, here and in nodes
	nodes    []node  // none, or a power of two
	used     int32   // every node from here up has a key
	readOnly bool
	kept     bool // it belongs to an Instance
	marked   bool // only during a measurement
}

// node keeps its key when its value is removed, so that traversals can go on.
type node struct {
	key, value Value
	hash       uint32
	next       int32 // index plus one
}

func (*Table) String() string { return "table" }

// Type implements Value.
func (*Table) Type() lua.LValueType { return lua.LTTable }

// NewTable returns a table with room for so many array items and other keys.
func (s *State) NewTable(items, keys int) *Table {
	s.Allocate(tableBytes)
	s.chargeIfMeasuring(objectSteps)
	t := &Table{}
	t.resize(s, items, keys)
	return t
}

// NewList returns an empty table as large as appending n items would make it.
func (s *State) NewList(n int) *Table {
	if n > 0 {
		n = 1 << bits.Len(uint(n-1))
	}
	return s.NewTable(n, 0)
}

// Freeze makes t read-only, and every table that it leads to.
func (t *Table) Freeze() {
	if t == nil || t.readOnly {
		return
	}
	t.readOnly = true
	t.Meta.Freeze()
	for _, n := range t.nodes {
		inner, _ := n.value.(*Table)
		inner.Freeze()
	}
}

func (s *State) hash(key Value) uint32 {
	switch key := key.(type) {
	case String:
		return s.hashString(string(key))
	case Number:
		if key == 0 {
			return 0
		}
		pattern := math.Float64bits(float64(key))
		return uint32(pattern) + uint32(pattern>>32)
	case Bool:
		if key {
			return 1
		}
		return 0
	}
	return s.identity(key)
}

func (s *State) hashString(key string) uint32 {
	s.Scan(len(key))
	return hashOfString(key)
}

func hashOfString(key string) uint32 {
	h := uint32(len(key))
	for i := len(key) - 1; i >= 0; i-- {
		h ^= h<<5 + h>>2 + uint32(key[i])
	}
	return h
}

// home returns the node where a key's chain starts.
func (t *Table) home(key Value, hash uint32) int32 {
	mask := uint32(len(t.nodes) - 1)
	switch key.(type) {
	case String, Bool:
		return int32(hash & mask)
	}
	return int32(hash % (mask | 1)) // the low bits of these hashes vary too little
}

// find returns the index of key's node, or -1.
func (t *Table) find(s *State, key Value) int32 {
	if len(t.nodes) == 0 {
		return -1
	}
	if text, ok := key.(String); ok {
		return t.findString(s, string(text))
	}
	i := t.home(key, s.hash(key))
	for ; i >= 0 && t.nodes[i].key != key; i = t.nodes[i].next - 1 {
		s.Charge(1)
	}
	return i
}

func (t *Table) findString(s *State, key string) int32 {
	hash := s.hashString(key)
	i := int32(hash & uint32(len(t.nodes)-1))
	for ; i >= 0; i = t.nodes[i].next - 1 {
		if n := &t.nodes[i]; n.hash == hash {
			if text, ok := n.key.(String); ok && string(text) == key {
				break
			}
			s.Scan(len(key))
		}
		s.Charge(1)
	}
	return i
}

// position returns key as an index from 1, or 0 if it cannot be one.
func position(key Value) int {
	if n, ok := key.(Number); ok && n >= 1 && n <= math.MaxInt32 && n == Number(int32(n)) {
		return int(n)
	}
	return 0
}

// slot returns where key's value is kept, or nil if it has no place yet.
func (t *Table) slot(s *State, key Value) *Value {
	if i := position(key); i > 0 && i <= len(t.array) {
		return &t.array[i-1]
	}
	if i := t.find(s, key); i >= 0 {
		return &t.nodes[i].value
	}
	return nil
}

func loaded(v Value) Value {
	if v == nil {
		return Nil
	}
	return v
}

func stored(v Value) Value {
	if v == Nil {
		return nil
	}
	return v
}

// Get returns the value of key.
func (t *Table) Get(s *State, key Value) Value {
	if key != Nil {
		if slot := t.slot(s, key); slot != nil {
			return loaded(*slot)
		}
	}
	return Nil
}

// Item returns the value of an integer key.
func (t *Table) Item(s *State, i int) Value {
	if i > 0 && i <= len(t.array) {
		return loaded(t.array[i-1])
	}
	s.Charge(callSteps)
	return t.Get(s, Number(i))
}

// Field returns the value of a string key. A nil table has none.
func (t *Table) Field(s *State, name string) Value {
	if t != nil && len(t.nodes) > 0 {
		if i := t.findString(s, name); i >= 0 {
			return loaded(t.nodes[i].value)
		}
	}
	return Nil
}

func (t *Table) checkWritable(s *State) {
	if t.readOnly {
		s.makeWritable(t)
	}
}

// Set sets the value of key.
func (t *Table) Set(s *State, key, value Value) {
	t.checkWritable(s)
	if key == Nil {
		s.fail("table index is nil")
	}
	if n, ok := key.(Number); ok && math.IsNaN(float64(n)) {
		s.fail("table index is NaN")
	}
	if slot := t.slot(s, key); slot != nil {
		*slot = stored(value)
	} else {
		t.insert(s, node{key: Detach(key), value: stored(value), hash: s.hash(key)})
	}
}

// SetItem sets the value of an integer key.
func (t *Table) SetItem(s *State, i int, value Value) {
	if i > 0 && i <= len(t.array) && !t.readOnly {
		t.array[i-1] = stored(value)
	} else {
		t.Set(s, Number(i), value)
	}
}

// SetField sets the value of a string key.
func (t *Table) SetField(s *State, name string, value Value) { t.Set(s, String(name), value) }

// Replace changes the value of a field that t has, even if t is read-only. It
// charges nothing, so it may be called between runs.
func (t *Table) Replace(name string, value Value) {
	i := int32(hashOfString(name) & uint32(len(t.nodes)-1))
	for t.nodes[i].key != String(name) {
		i = t.nodes[i].next - 1
	}
	t.nodes[i].value = stored(value)
}

// insert adds a key that t lacks. A key always gets its home node unless
// another key that belongs there has it.
func (t *Table) insert(s *State, fresh node) {
	if i := position(fresh.key); i > 0 && i <= len(t.array) {
		t.array[i-1] = fresh.value
		return
	}
	if len(t.nodes) >= farNodes {
		s.chargeIfMeasuring(farKeySteps)
	}
	if len(t.nodes) > 0 {
		home := t.home(fresh.key, fresh.hash)
		tenant := &t.nodes[home]
		if tenant.value == nil {
			fresh.next = tenant.next
			*tenant = fresh
			return
		}
		if spare := t.spare(); spare >= 0 {
			if i := t.home(tenant.key, tenant.hash); i == home {
				fresh.next, tenant.next = tenant.next, spare+1
				t.nodes[spare] = fresh
			} else {
				for ; t.nodes[i].next != home+1; i = t.nodes[i].next - 1 {
					s.Charge(1)
				}
				fresh.next, t.nodes[i].next = 0, spare+1
				t.nodes[spare], *tenant = *tenant, fresh
			}
			return
		}
	}
	s.Hold(fresh.key)
	s.Hold(fresh.value)
	t.grow(s, fresh.key)
	s.Release()
	s.Release()
	t.insert(s, fresh)
}

// spare returns the highest node that never had a key, or -1.
func (t *Table) spare() int32 {
	for t.used > 0 {
		if t.used--; t.nodes[t.used].key == nil {
			return t.used
		}
	}
	return -1
}

// grow resizes t for its keys and one more. The array gets the largest power of
// two that is more than half filled.
func (t *Table) grow(s *State, extra Value) {
	const largestArrayBits = 26
	s.Charge(2*callSteps + len(t.array)/2 + 4*len(t.nodes))
	var bySize [33]int // integer keys, by the smallest array that would hold them
	keys := 0
	count := func(position int) {
		if keys++; position > 0 {
			bySize[bits.Len(uint(position-1))]++
		}
	}
	for i, v := range t.array {
		if v != nil {
			count(i + 1)
		}
	}
	for _, n := range t.nodes {
		if n.value != nil {
			count(position(n.key))
		}
	}
	count(position(extra))
	size, inArray, fitting := 0, 0, 0
	for power, added := range bySize[:largestArrayBits+1] {
		if fitting += added; added > 0 && fitting > 1<<power/2 {
			size, inArray = 1<<power, fitting
		}
	}
	t.resize(s, size, keys-inArray)
}

func (t *Table) resize(s *State, items, keys int) {
	array, nodes := t.array, t.nodes
	size := 0
	if keys > 0 {
		size = 1 << bits.Len(uint(keys-1))
	}
	// Paying may measure t, so it comes before any change.
	if items != len(array) {
		s.Allocate(items * slotBytes)
		s.HoldBytes(items * slotBytes)
		s.Allocate(size * nodeBytes)
		s.Release()
		t.array = make([]Value, items)
		copy(t.array, array)
	} else {
		s.Allocate(size * nodeBytes)
	}
	t.nodes, t.used = nil, int32(size)
	if size > 0 {
		t.nodes = make([]node, size)
	}
	for i := items; i < len(array); i++ {
		if array[i] != nil {
			t.SetItem(s, i+1, array[i])
		}
	}
	for i := len(nodes) - 1; i >= 0; i-- {
		if nodes[i].value != nil {
			t.insert(s, nodes[i])
		}
	}
}

// Len returns a border: an index whose value is not nil, or 0, before one whose
// value is.
func (t *Table) Len(s *State) int {
	low, high := 0, len(t.array)
	if high == 0 || t.array[high-1] != nil {
		if len(t.nodes) == 0 {
			return high
		}
		for low, high = high, high+1; t.Item(s, high) != Nil; low, high = high, 2*high {
			if high > math.MaxInt32/2 {
				return t.firstBorder(s)
			}
		}
	}
	s.Charge(bits.Len(uint(high-low)) / 2)
	for high-low > 1 {
		if middle := (low + high) / 2; t.Item(s, middle) == Nil {
			high = middle
		} else {
			low = middle
		}
	}
	return low
}

func (t *Table) firstBorder(s *State) int {
	n := 0
	for t.Item(s, n+1) != Nil {
		s.Charge(1)
		n++
	}
	return n
}

// from returns the first entry at or after a cursor, which counts array items
// and then nodes, and the cursor after it. The key is Nil at the end.
func (t *Table) from(s *State, cursor int) (key, value Value, next int) {
	for ; cursor < len(t.array)+len(t.nodes); cursor++ {
		s.Charge(1)
		if cursor < len(t.array) {
			if v := t.array[cursor]; v != nil {
				return Number(cursor + 1), v, cursor + 1
			}
		} else if n := &t.nodes[cursor-len(t.array)]; n.value != nil {
			return n.key, n.value, cursor + 1
		}
	}
	return Nil, Nil, cursor
}

// Next returns the entry after key, or the first after Nil. At the end it returns Nil.
func (t *Table) Next(s *State, key Value) (next, value Value) {
	cursor := position(key)
	if key != Nil && (cursor == 0 || cursor > len(t.array)) {
		i := t.find(s, key)
		if i < 0 {
			s.fail("invalid key to 'next'")
		}
		cursor = len(t.array) + int(i) + 1
	}
	next, value, _ = t.from(s, cursor)
	return next, value
}

// All yields the entries in the order of Next.
func (t *Table) All(s *State) func(yield func(key, value Value) bool) {
	return func(yield func(key, value Value) bool) {
		for key, value, cursor := t.from(s, 0); key != Nil && yield(key, value); {
			key, value, cursor = t.from(s, cursor)
		}
	}
}
