package keyspace

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Bytes accounted for the keyspace's own structures.
const (
	EmptyBytes    = 8 << 10 // all databases, without keys
	EntryBytes    = 68
	BoxBytes      = 48 // on top, for an entry that holds a Value
	DeadlineBytes = 36
)

// KeyBytes returns what is accounted to a key that holds a Value, beside the Value's Size.
func KeyBytes(key []byte) int64 { return EntryBytes + BoxBytes + cost.Allocated(len(key)) }

// Value is what a database has to know of anything that is not a plain string.
type Value interface {
	Size() int64 // accounted bytes, in constant time
	RDBType() rdb.Type
}

// Expirer is a Value whose elements have deadlines of their own.
type Expirer interface {
	// NextDeadline returns, cheaply, the earliest deadline, or 0.
	NextDeadline() int64
}

// Entry is a key's value and deadline.
type Entry struct {
	Str      string // the value, if Value returns nil
	Deadline int64  // the last Unix millisecond in which the key exists, or 0
	Access   uint32 // when and how often the key was used, packed; 0 if that is yet to be filled in
	borrowed bool   // Str is part of a command or of a table's block, and is copied to be stored
	box      *box
}

// box keeps what only a Value needs out of the entries of plain strings.
type box struct {
	value      Value
	generation uint64 // in which the value was stored, or unshared
	size       int64  // as last accounted
	deadline   int64  // as last indexed, for an Expirer
	pinned     bool
}

const unshared = ^uint64(0)

func (b *box) measure() {
	b.size = b.value.Size()
	if x, ok := b.value.(Expirer); ok {
		b.deadline = x.NextDeadline()
	}
}

// Borrow returns an entry of a plain string, to Put before value changes. Put makes the copy.
func Borrow(value []byte, deadline int64) Entry {
	return Entry{Str: nocopy.String(value), Deadline: deadline, borrowed: true}
}

// WithValue returns the entry holding v, which nothing else may hold. A pinned
// value is never evicted, and only a pinned one can be a lease or have ties to one.
func (e Entry) WithValue(v Value, pinned bool) Entry {
	e.box = &box{value: v, generation: unshared, pinned: pinned}
	return e
}

// Value returns the entry's value for reading, or nil for a plain string.
func (e Entry) Value() Value {
	if e.box == nil {
		return nil
	}
	return e.box.value
}

// Pinned reports whether the entry holds a value that is never evicted.
func (e Entry) Pinned() bool { return e.box != nil && e.box.pinned }

// Shared reports whether the entry's Value, which it must have, was stored before the
// current generation began. A frozen view may then be reading it.
func (e Entry) Shared(generation uint64) bool { return e.box.generation != generation }

// ElementDeadline returns the earliest deadline of an element as last measured, or 0.
func (e Entry) ElementDeadline() int64 {
	if e.box == nil {
		return 0
	}
	return e.box.deadline
}

// Measure brings the Size of an entry that is not stored up to date. Put does so too.
func (e Entry) Measure() {
	if e.box != nil {
		e.box.measure()
	}
}

// ValueSize returns the Size of the entry's Value, which it must have, as last measured.
func (e Entry) ValueSize() int64 { return e.box.size }

// Size returns the bytes accounted to the entry under a key of keyLen bytes.
func (e Entry) Size(keyLen int) int64 {
	size := EntryBytes + cost.Allocated(keyLen) + cost.Allocated(len(e.Str))
	if e.box != nil {
		size += BoxBytes + e.box.size
	}
	if e.Deadline != 0 {
		size += DeadlineBytes
	}
	return size
}

// RDBType returns the type under which a snapshot holds the entry.
func (e Entry) RDBType() rdb.Type {
	if e.box == nil {
		return rdb.TypeString
	}
	return e.box.value.RDBType()
}

// gather is the dict.Gatherer of a database. A large table copies the short strings of
// each page into one block, since Go's collector pays for every object.
func (e *Entry) gather() (key bool, text *string) {
	if e.gathersStr() {
		text, e.borrowed = &e.Str, true
	}
	return e.gathersKey(), text
}

func (e *Entry) gathersStr() bool { return e.box == nil && len(e.Str) <= dict.MaxGatherBytes }

// gathersKey is false if an index of deadlines may share the key, and would keep its block alive.
func (e *Entry) gathersKey() bool { return e.box == nil && e.Deadline == 0 }

// gatheredBytes returns at least what the entry and its key take in a block.
func (e *Entry) gatheredBytes(key []byte) (n int) {
	if e.gathersStr() {
		n = len(e.Str)
	}
	if e.gathersKey() && len(key) <= dict.MaxGatherBytes {
		n += len(key)
	}
	return n
}

// unborrow gives the entry a string of its own.
func (e *Entry) unborrow() {
	if e.borrowed {
		e.Str, e.borrowed = strings.Clone(e.Str), false
	}
}

// prefetch loads the start of the entry's value into the processor's cache, which foresees the rest.
func (e *Entry) prefetch() byte {
	const lineBytes = 64
	switch last := len(e.Str) - 1; {
	case e.box != nil:
		return byte(e.box.size)
	case last >= 0:
		return e.Str[0] + e.Str[min(last, lineBytes)] + e.Str[min(last, 2*lineBytes)]
	}
	return 0
}
