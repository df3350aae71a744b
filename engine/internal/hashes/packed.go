package hashes

import (
	"bytes"
	"encoding/binary"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

// packed is a small hash: rows of a field, its value and, if timed, its deadline
// as a varint, empty for none. Rows with a deadline come first, soonest first;
// the others follow in order of arrival.
type packed struct {
	rows  pack.Pack
	timed bool
}

func (p *packed) columns() int {
	if p.timed {
		return 3
	}
	return 2
}

func (p *packed) len() int { return p.rows.Len() / p.columns() }

func (p *packed) size() int64 { return cost.Allocated(p.rows.End()) }

// row reads the row at off, and returns the offset of the next.
func (p *packed) row(off int) (field, value []byte, deadline int64, next int) {
	field, next = p.rows.At(off)
	value, next = p.rows.At(next)
	if p.timed {
		var cell []byte
		cell, next = p.rows.At(next)
		deadline, _ = binary.Varint(cell)
	}
	return field, value, deadline, next
}

// find returns the offsets of a field's row and of its value.
func (p *packed) find(field []byte) (off, valueOff int, found bool) {
	for rest := p.columns() - 1; off < p.rows.End(); {
		name, next := p.rows.At(off)
		if bytes.Equal(name, field) {
			return off, next, true
		}
		off = p.rows.Skip(next, rest)
	}
	return 0, 0, false
}

func (p *packed) get(field []byte) (value []byte, found bool) {
	_, valueOff, found := p.find(field)
	if found {
		value, _ = p.rows.At(valueOff)
	}
	return value, found
}

func (p *packed) put(field, value []byte) bool {
	_, valueOff, found := p.find(field)
	switch {
	case found:
		p.rows.Splice(valueOff, 1, value)
	case p.timed:
		p.rows.Append(field, value, nil)
	default:
		p.rows.Append(field, value)
	}
	return !found
}

func (p *packed) remove(field []byte) bool {
	off, _, found := p.find(field)
	if found {
		p.rows.Splice(off, p.columns())
	}
	return found
}

func (p *packed) each(yield func(field, value []byte) bool) {
	for off := 0; off < p.rows.End(); {
		field, value, _, next := p.row(off)
		if off = next; !yield(field, value) {
			return
		}
	}
}

func (p *packed) deadlines(yield func(field []byte, deadline int64) bool) {
	for off := 0; off < p.rows.End(); {
		field, _, deadline, next := p.row(off)
		if off = next; !yield(field, deadline) {
			return
		}
	}
}

func (p *packed) deadline(field []byte) (deadline int64, found bool) {
	off, _, found := p.find(field)
	if found {
		_, _, deadline, _ = p.row(off)
	}
	return deadline, found
}

func (p *packed) soonest() (field []byte, deadline int64) {
	if p.timed && p.rows.Len() > 0 {
		field, _, deadline, _ = p.row(0)
	}
	return field, deadline
}

// removeBefore is Hash.removeBefore. Those rows come first, and go in one move.
func (p *packed) removeBefore(now int64) (removed int) {
	for _, deadline := range p.deadlines {
		if deadline == 0 || deadline >= now {
			break
		}
		removed++
	}
	p.rows.Splice(0, removed*p.columns())
	return removed
}

func (p *packed) addDeadlineColumn() {
	if p.timed {
		return
	}
	var rows pack.Pack
	for field, value := range p.each {
		rows.Append(field, value, nil)
	}
	*p = packed{rows, true}
}

// setDeadline moves the row in front of those with the same deadline.
func (p *packed) setDeadline(field []byte, deadline int64) {
	if !p.timed && deadline == 0 {
		return
	}
	p.addDeadlineColumn()
	off, _, found := p.find(field)
	if !found {
		return
	}
	_, value, was, _ := p.row(off)
	if was == 0 && deadline == 0 {
		return
	}
	value = bytes.Clone(value)
	p.rows.Splice(off, 3)
	if deadline == 0 {
		p.rows.Append(field, value, nil)
		return
	}
	for off = 0; off < p.rows.End(); {
		_, _, other, next := p.row(off)
		if other == 0 || other >= deadline {
			break
		}
		off = next
	}
	var cell [binary.MaxVarintLen64]byte
	p.rows.Splice(off, 0, field, value, binary.AppendVarint(cell[:0], deadline))
}
