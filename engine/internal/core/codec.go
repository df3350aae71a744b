package core

import (
	"fmt"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// RDBType returns the type of what Encode writes.
func (e Entry) RDBType() rdb.Type {
	if e.box == nil {
		return rdb.TypeString
	}
	return e.box.value.RDBType()
}

// Encode writes the entry's value.
func (e Entry) Encode(w *rdb.Writer) {
	if e.box == nil {
		w.String(e.Str)
	} else {
		e.box.value.Encode(w)
	}
}

// Note returns the note of the entry's value, if it is Noted.
func (e Entry) Note() (note []byte, essential bool) {
	if v, ok := e.Value().(Noted); ok {
		return v.Note()
	}
	return nil, false
}

// Entry reads a value of d.Type. The result is good only if d.Err is nil.
func (d Decoding) Entry() Entry {
	d.allowance.beginValue(d.Type)
	defer d.allowance.endValue()
	if d.Type == rdb.TypeString {
		if len(d.Note) > 0 && d.Exact {
			return NewEntry(&Buffer{d.Bytes()})
		}
		return Entry{Str: d.String()}
	}
	for _, kind := range d.State.Table.Kinds {
		if slices.Contains(kind.Types, d.Type) {
			return NewEntry(kind.Decode(d))
		}
	}
	d.Fail(fmt.Errorf("unknown value type %d", d.Type))
	return Entry{}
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
