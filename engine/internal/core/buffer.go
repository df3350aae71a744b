package core

import (
	"math/bits"
	"unsafe"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Buffer is a string that is changed in place, by APPEND, SETBIT and the like.
// In a snapshot it is a string with a note.
type Buffer struct{ Bytes []byte }

// Type implements Value.
func (*Buffer) Type() string { return "string" }

// Encoding implements Value.
func (*Buffer) Encoding() string { return "raw" }

// Size implements Value.
func (b *Buffer) Size() int64 { return BufferBytes(len(b.Bytes)) }

// BufferBytes returns the Size of a Buffer of that length.
func BufferBytes(length int) int64 { return 24 + Allocated(length) }

// Clone implements Value.
func (b *Buffer) Clone() Value { return &Buffer{padded(b.Bytes, len(b.Bytes))} }

// RDBType implements Value.
func (*Buffer) RDBType() rdb.Type { return rdb.TypeString }

// Encode implements Value.
func (b *Buffer) Encode(w *rdb.Writer) { w.Bytes(b.Bytes) }

// Note implements Noted.
func (*Buffer) Note() ([]byte, bool) { return []byte{1}, false }

// smallBufferBytes is the length up to which a Buffer grows as append sees fit.
const smallBufferBytes = 64 << 10

// capacityFor returns the capacity of a large Buffer, at most an eighth above its length.
// It follows from the length, so that all replicas agree on which write moves the bytes.
func capacityFor(length int) int {
	if length <= smallBufferBytes {
		return length
	}
	unit := 1 << (bits.Len(uint(length)) - 4)
	return (length + unit - 1) &^ (unit - 1)
}

// padded returns a copy of s, with zeros up to length.
func padded(s []byte, length int) []byte {
	out := make([]byte, length, capacityFor(length))
	copy(out, s)
	return out
}

// Extend pads the buffer with zeros to at least n bytes.
func (b *Buffer) Extend(n int) {
	switch {
	case n <= len(b.Bytes):
	case n > max(cap(b.Bytes), smallBufferBytes):
		b.Bytes = padded(b.Bytes, n)
	default:
		b.Bytes = append(b.Bytes, make([]byte, n-len(b.Bytes))...)
	}
}

// View returns s as bytes without copying. They must not be written to.
func View(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// Text returns b as a string without copying. It is good only while b does not change.
func Text(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Bytes returns the contents of a string of either representation, for reading
// until the key next changes.
func (e Entry) Bytes() ([]byte, error) {
	switch v := e.Value().(type) {
	case nil:
		return View(e.Str), nil
	case *Buffer:
		return v.Bytes, nil
	}
	return nil, ErrWrongType
}

// GetString returns the string at key, as Entry.Bytes does.
func (c *Ctx) GetString(key []byte) (s []byte, found bool, err error) {
	e, found := c.Find(key)
	if found {
		s, err = e.Bytes()
	}
	return s, found, err
}

// EditStringTo returns the string at key for changing in place, creating an empty one if
// there is none. It draws on the budgets for making the string at least length bytes
// long, which is left to Buffer.Extend. Validate with GetString first.
func (c *Ctx) EditStringTo(key []byte, length int) (*Buffer, error) {
	e, found := c.Peek(key)
	if !found {
		c.VisitAllocation(length)
		c.ReserveInAll(KeyBytes(key) + BufferBytes(length))
		c.Create(key, &Buffer{})
	} else if e.box == nil {
		length = max(length, len(e.Str))
		c.VisitAllocation(length)
		c.ReserveReplacement(boxBytes+BufferBytes(length), Allocated(len(e.Str)))
		// Not through Put: to WATCH and to caches, another representation is no change.
		buffered := NewEntry(&Buffer{padded(View(e.Str), length)[:len(e.Str)]})
		buffered.Deadline, buffered.Access = e.Deadline, e.Access
		c.writable().put(key, buffered, c.generation)
	} else if b, ok := e.box.value.(*Buffer); ok && length > len(b.Bytes) {
		c.drawForExtension(len(b.Bytes), length)
	}
	return Edit[*Buffer](c, key)
}

func (c *Ctx) drawForExtension(from, to int) {
	if to > max(capacityFor(from), smallBufferBytes) {
		c.VisitAllocation(to)
		c.ReserveReplacement(BufferBytes(to), BufferBytes(from))
	} else {
		c.VisitAllocation(to - from)
		c.ReserveInAll(BufferBytes(to) - BufferBytes(from))
	}
}

// CanEditString reports whether EditStringTo has room for e at its present length.
func (c *Ctx) CanEditString(e Entry) bool {
	return e.box != nil || c.RoomLeft() >= boxBytes+BufferBytes(0)
}
