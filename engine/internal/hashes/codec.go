package hashes

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A listpack has no note. That of another hash is one of these bytes and, if
// any field has a deadline, a uvarint for each field in the order written: its
// deadline, or 0.
const (
	noteHashtable  = 'h'
	noteListpackEx = 'x'
)

var errNote = errors.New("malformed note on a hash")

// RDBType implements core.Value.
func (*Hash) RDBType() rdb.Type { return rdb.TypeHash }

// Encode implements core.Value.
func (h *Hash) Encode(w *rdb.Writer) {
	w.Len(uint64(h.len()))
	for field, value := range h.store().each {
		w.Bytes(field)
		w.Bytes(value)
	}
}

// Note implements core.Noted.
func (h *Hash) Note() (note []byte, essential bool) {
	switch {
	case h.large != nil:
		note = []byte{noteHashtable}
	case h.small.timed:
		note = []byte{noteListpackEx}
	}
	if h.NextDeadline() == 0 {
		return note, false
	}
	for _, deadline := range h.store().deadlines {
		note = binary.AppendUvarint(note, uint64(deadline))
	}
	return note, true
}

func decode(d core.Decoding) core.Value {
	h, lim := &Hash{}, limitsOf(d.State)
	if d.Exact {
		lim.packEntries, lim.packValue = math.MaxInt64, math.MaxInt64
	}
	var deadlines []byte
	if len(d.Note) > 0 {
		switch deadlines = d.Note[1:]; {
		case d.Note[0] != noteHashtable && d.Note[0] != noteListpackEx:
			d.Fail(errNote)
		case d.Exact && d.Note[0] == noteHashtable:
			h.enlarge(lim)
		case d.Exact:
			h.allowDeadlines()
		}
	}
	const typicalBytes = 512 // spares most listpacks a copy for every field
	if h.large == nil {
		h.small.rows.Grow(typicalBytes)
	}
	timers := readFields(d, h, lim, deadlines)
	h.small.rows = h.small.rows.Clone() // without the room left over
	if h.len() == 0 {
		d.Fail(errors.New("empty hash"))
	}
	// Backwards, so that fields with equal deadlines keep their order.
	for _, t := range slices.Backward(timers) {
		d.Visit(h.timerSteps(1))
		h.store().setDeadline(nocopy.Bytes(t.field), t.deadline)
	}
	return h
}

// readFields fills h, and pairs the fields with the deadlines from the note.
func readFields(d core.Decoding, h *Hash, lim limits, deadlines []byte) (timers []timer) {
	timed := len(deadlines) > 0
	d.Track(func() int64 {
		if h.large == nil {
			return h.Size()
		}
		return h.Size() + int64(len(timers))*timerBytes
	})
	d.Hash(d.Type, func(field, value []byte) {
		d.Visit(h.searchSteps(1))
		if !h.put(field, value, lim) {
			d.Fail(errors.New("duplicate hash field"))
		}
		if !timed {
			return
		}
		deadline, n := binary.Uvarint(deadlines)
		if n <= 0 || deadline > maxDeadline {
			d.Fail(errNote)
			return
		}
		if deadlines = deadlines[n:]; deadline != 0 {
			timers = append(timers, timer{int64(deadline), string(field)})
		}
	})
	if len(deadlines) > 0 {
		d.Fail(errNote)
	}
	return timers
}
