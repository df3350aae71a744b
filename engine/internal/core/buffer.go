package core

import (
	"slices"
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
func (b *Buffer) Size() int64 { return 24 + Allocated(len(b.Bytes)) }

// Clone implements Value.
func (b *Buffer) Clone() Value { return &Buffer{slices.Clone(b.Bytes)} }

// RDBType implements Value.
func (*Buffer) RDBType() rdb.Type { return rdb.TypeString }

// Encode implements Value.
func (b *Buffer) Encode(w *rdb.Writer) { w.Bytes(b.Bytes) }

// Note implements Noted.
func (*Buffer) Note() ([]byte, bool) { return []byte{1}, false }

// Extend pads the buffer with zeros to at least n bytes.
func (b *Buffer) Extend(n int) {
	if n > len(b.Bytes) {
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

// EditString returns the string at key for changing in place, creating an empty
// one if there is none. Validate with GetString first.
func (c *Ctx) EditString(key []byte) (*Buffer, error) {
	e, found := c.Peek(key)
	if !found {
		c.Create(key, &Buffer{})
	} else if e.box == nil {
		// Not through Put: to WATCH and to caches, another representation is no change.
		buffered := NewEntry(&Buffer{[]byte(e.Str)})
		buffered.Deadline, buffered.Access = e.Deadline, e.Access
		c.writable().put(key, buffered, c.generation)
	}
	return Edit[*Buffer](c, key)
}
