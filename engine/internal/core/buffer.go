package core

import (
	"math/bits"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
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
func BufferBytes(length int) int64 { return 24 + cost.Allocated(length) }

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

// Bytes returns the contents of a string of either representation, for reading
// until the key next changes.
func (e Entry) Bytes() ([]byte, error) {
	switch v := e.stored().(type) {
	case nil:
		return nocopy.Bytes(e.Str), nil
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
		c.ReserveInAll(keyspace.KeyBytes(key) + BufferBytes(length))
		c.Create(key, &Buffer{})
	} else if e.stored() == nil {
		length = max(length, len(e.Str))
		c.VisitAllocation(length)
		c.ReserveReplacement(keyspace.BoxBytes+BufferBytes(length), cost.Allocated(len(e.Str)))
		// Not through Put: to WATCH and to caches, another representation is no change.
		buffered := NewEntry(&Buffer{padded(nocopy.Bytes(e.Str), length)[:len(e.Str)]})
		buffered.Deadline, buffered.Access = e.Deadline, e.Access
		c.writable().Put(key, keyspace.Entry(buffered), c.generation)
	} else if b, ok := e.stored().(*Buffer); ok && length > len(b.Bytes) {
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
	return e.stored() != nil || c.RoomLeft() >= keyspace.BoxBytes+BufferBytes(0)
}

// ReadString is GetString for a key whose value the command reads out. That
// counts as a hit or a miss even if the command also writes.
func (c *Ctx) ReadString(key []byte) (s []byte, found bool, err error) {
	s, found, err = c.GetString(key)
	switch {
	case c.Cmd.Flags&Write == 0: // Find has counted it
	case found:
		c.Host.Hits.Add(1)
	default:
		c.Host.Misses.Add(1)
		c.Notify(key, eventMiss, "keymiss")
	}
	return s, found, err
}
