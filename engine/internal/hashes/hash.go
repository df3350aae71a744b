// Package hashes holds the hash type and its commands, those for the deadlines
// of single fields included.
//
// A small hash is one byte slice of fields and values (listpack), which gets a
// third column when a deadline is first asked for (listpackex). A large hash is
// a dict.Table (hashtable), with an index of deadlines while it has any. A hash
// never returns to an earlier encoding.
//
// A hash copies what it is given. What it hands out is for reading, and good
// until its next write. Reading changes nothing, and nothing is locked.
package hashes

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
)

// Hash maps fields to values. The zero value is an empty listpack.
type Hash struct {
	small packed
	large *table // if set, small is empty
}

// limits says when a hash outgrows its listpack, and seeds the table it then gets.
type limits struct {
	packEntries, packValue int64
	seed                   uint64
}

// maxPackBytes bounds a listpack whatever the settings are.
const maxPackBytes = 1 << 30

// maxReserveBytes bounds the room wasted by a command that repeats a field.
const maxReserveBytes = 4 << 10

// store is what both representations do. A deadline is the last Unix
// millisecond in which a field exists, or 0 for none.
type store interface {
	len() int
	get(field []byte) (value []byte, found bool)
	// put reports whether the field is new. It keeps the field's deadline.
	put(field, value []byte) bool
	remove(field []byte) bool
	deadline(field []byte) (deadline int64, found bool)
	// setDeadline does nothing if there is no such field.
	setDeadline(field []byte, deadline int64)
	// soonest returns the field that expires first, or a deadline of 0.
	soonest() (field []byte, deadline int64)
	// deadlines visits every field's deadline, in the order of each.
	deadlines(yield func(field []byte, deadline int64) bool)
	each(yield func(field, value []byte) bool)
	size() int64
}

func (h *Hash) store() store {
	if h.large != nil {
		return h.large
	}
	return &h.small
}

func (h *Hash) len() int { return h.store().len() }

// Get returns a field's value.
func (h *Hash) Get(field []byte) (value []byte, found bool) { return h.store().get(field) }

// put reports whether field is new. It keeps the field's deadline.
func (h *Hash) put(field, value []byte, lim limits) bool {
	if int64(max(len(field), len(value))) > lim.packValue || h.small.rows.End()+len(field)+len(value) > maxPackBytes {
		h.enlarge(lim)
	}
	added := h.store().put(field, value)
	h.expect(h.small.len(), lim)
	return added
}

// reserve sizes a new listpack for its first fields and values, which for most
// hashes are all that they get.
func (h *Hash) reserve(pairs [][]byte, lim limits) {
	cost := 0
	for _, elem := range pairs {
		if cost += pack.Cost(len(elem)); int64(len(elem)) > lim.packValue || cost > maxReserveBytes {
			return
		}
	}
	if h.large == nil {
		h.small.rows.Grow(cost)
	}
}

// expect moves to a table if n fields would not fit a listpack.
func (h *Hash) expect(n int, lim limits) {
	if int64(n) > lim.packEntries {
		h.enlarge(lim)
	}
}

func (h *Hash) enlarge(lim limits) {
	if h.large != nil {
		return
	}
	large := newTable(lim.seed)
	for field, value := range h.small.each {
		large.put(field, value)
	}
	for field, deadline := range h.small.deadlines {
		large.setDeadline(field, deadline)
	}
	*h = Hash{large: large}
}

// allowDeadlines turns a listpack into a listpackex.
func (h *Hash) allowDeadlines() {
	if h.large == nil {
		h.small.addDeadlineColumn()
	}
}

// source offers a hash that is not empty for sampling.
func (h *Hash) source() sample.Source[[]byte] {
	src := sample.Source[[]byte]{Len: h.len(), All: h.store().each}
	if h.large != nil {
		src.Draw = h.large.random
	}
	return src
}

// NextDeadline implements core.Expirer.
func (h *Hash) NextDeadline() int64 {
	_, deadline := h.store().soonest()
	return deadline
}

// Expire implements core.Expirer.
func (h *Hash) Expire(c *core.Ctx, key []byte) {
	steps := packSteps(h.small.len(), h.small.rows.End())
	removed := h.removeBefore(c.Now)
	if removed > 0 {
		if h.large != nil {
			steps = h.timerSteps(removed)
		}
		c.Charge(steps)
		shrunk(c, key, h, "hexpired")
	}
}

// removeBefore removes the fields whose deadline is before now, and counts them.
func (h *Hash) removeBefore(now int64) (removed int) {
	if h.large == nil {
		return h.small.removeBefore(now)
	}
	for s := h.large; ; removed++ {
		field, deadline := s.soonest()
		if deadline == 0 || deadline >= now {
			return removed
		}
		s.remove(field)
	}
}

// Type implements core.Value.
func (*Hash) Type() string { return "hash" }

// Encoding implements core.Value.
func (h *Hash) Encoding() string {
	switch {
	case h.large != nil:
		return "hashtable"
	case h.small.timed:
		return "listpackex"
	}
	return "listpack"
}

const hashBytes = 48

// Size implements core.Value.
func (h *Hash) Size() int64 { return hashBytes + h.store().size() }

// Clone implements core.Value.
func (h *Hash) Clone() core.Value {
	if h.large != nil {
		return &Hash{large: h.large.clone()}
	}
	return &Hash{small: packed{h.small.rows.Clone(), h.small.timed}}
}
