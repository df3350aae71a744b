package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Entry is a key's value and deadline, with the fields Str, Deadline and Access. It is a type
// of its own, like Usage, Client, Topic and Wait, since the released API has it in this package.
type Entry keyspace.Entry

// NewEntry returns an entry holding v, which nothing else may hold.
func NewEntry(v Value) Entry { return Entry{}.withValue(v) }

// StringEntry returns an entry of value, to Put before value changes. Put makes the copy.
func StringEntry(value []byte, deadline int64) Entry { return Entry(keyspace.Borrow(value, deadline)) }

func (e Entry) withValue(v Value) Entry {
	_, pinned := v.(Numbered)
	return Entry(keyspace.Entry(e).WithValue(v, pinned))
}

// stored is Value without the conversion, for callers that assert a type of their own.
func (e Entry) stored() keyspace.Value { return keyspace.Entry(e).Value() }

// Value returns the entry's value for reading, or nil for a plain string.
func (e Entry) Value() Value {
	v, _ := e.stored().(Value)
	return v
}

// Clone returns an independent copy, to store under another key.
func (e Entry) Clone() Entry {
	if v := e.Value(); v != nil {
		return e.withValue(v.Clone())
	}
	return e
}

// Type returns the entry's type as TYPE replies.
func (e Entry) Type() string {
	if v := e.Value(); v != nil {
		return v.Type()
	}
	return "string"
}

// Encoding returns the entry's representation as OBJECT ENCODING replies.
func (e Entry) Encoding() string {
	const maxEmbedded = 44
	if v := e.Value(); v != nil {
		return v.Encoding()
	}
	if _, ok := num.ParseInt(e.Str); ok {
		return "int"
	}
	if len(e.Str) <= maxEmbedded {
		return "embstr"
	}
	return "raw"
}

// Size returns the bytes accounted to the entry under a key of keyLen bytes.
func (e Entry) Size(keyLen int) int64 { return keyspace.Entry(e).Size(keyLen) }

// Measured returns the entry with its Size up to date, which for a new one it is not.
func (e Entry) Measured() Entry {
	keyspace.Entry(e).Measure()
	return e
}

// ExpiresBefore reports whether a stored entry, or an element of it, has a
// deadline before the time t.
func (e Entry) ExpiresBefore(t int64) bool {
	element := keyspace.Entry(e).ElementDeadline()
	return e.Deadline != 0 && e.Deadline < t || element != 0 && element < t
}

// RDBType returns the type of what Encode writes.
func (e Entry) RDBType() rdb.Type { return keyspace.Entry(e).RDBType() }

// Encode writes the entry's value.
func (e Entry) Encode(w *rdb.Writer) {
	if v := e.Value(); v != nil {
		v.Encode(w)
	} else {
		w.String(e.Str)
	}
}

// Note returns the note of the entry's value, if it is Noted.
func (e Entry) Note() (note []byte, essential bool) {
	if v, ok := e.stored().(Noted); ok {
		return v.Note()
	}
	return nil, false
}

// NoteMark follows the value in a DUMP payload that has a note. Redis stops
// reading before it, and so restores what it would load from a snapshot.
const NoteMark = rdb.OpAux

// Dump returns the entry's value as a payload for RESTORE. It has the value's
// note if that is essential, or if anyNote is set.
func (e Entry) Dump(anyNote bool) []byte {
	return rdb.Dump(func(w *rdb.Writer) { e.EncodePayload(w, anyNote) })
}

// EncodePayload writes the body of what Dump returns.
func (e Entry) EncodePayload(w *rdb.Writer, anyNote bool) {
	w.Byte(byte(e.RDBType()))
	e.Encode(w)
	if note, essential := e.Note(); essential || anyNote && len(note) > 0 {
		w.Byte(NoteMark)
		w.Bytes(note)
	}
}
