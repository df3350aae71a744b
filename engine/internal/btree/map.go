package btree

import "cmp"

// Map is a Tree of values, in the order of their keys. The zero value is empty.
type Map[K cmp.Ordered, V any] struct{ tree Tree[pair[K, V]] }

type pair[K cmp.Ordered, V any] struct {
	key   K
	value V
}

// Copy returns a map with the same contents.
func (m *Map[K, V]) Copy() Map[K, V] { return Map[K, V]{*m.tree.Copy()} }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.tree.Len() }

// Get returns the value at key, if any.
func (m *Map[K, V]) Get(key K) (value V, found bool) {
	p, found := m.tree.Get(pair[K, V]{key: key})
	return p.value, found
}

// Set stores value at key, and returns the one that it replaces, if any.
func (m *Map[K, V]) Set(key K, value V) (old V, replaced bool) {
	if m.tree.less == nil {
		m.tree.less = func(a, b pair[K, V]) bool { return a.key < b.key }
	}
	p, replaced := m.tree.Set(pair[K, V]{key, value})
	return p.value, replaced
}

// Delete removes and returns the value at key, if any.
func (m *Map[K, V]) Delete(key K) (value V, found bool) {
	p, found := m.tree.Delete(pair[K, V]{key: key})
	return p.value, found
}

// Max returns the last key and its value, if any.
func (m *Map[K, V]) Max() (key K, value V, found bool) {
	p, found := m.tree.Max()
	return p.key, p.value, found
}

// Scan iterates over the keys in order.
func (m *Map[K, V]) Scan(yield func(K, V) bool) {
	m.tree.Scan(func(p pair[K, V]) bool { return yield(p.key, p.value) })
}

// Ascend iterates in order over the keys that are not less than from.
func (m *Map[K, V]) Ascend(from K, yield func(K, V) bool) {
	m.tree.Ascend(pair[K, V]{key: from}, func(p pair[K, V]) bool { return yield(p.key, p.value) })
}
