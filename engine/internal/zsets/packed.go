package zsets

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

const scoreBytes = 8

// packed is the small representation. Members are addressed by byte offset.
type packed struct{ pack.Pack }

// packAll returns a pack of entries, which are in order.
func packAll(entries []entry) (p packed) {
	cost := 0
	for _, e := range entries {
		cost += pack.Cost(scoreBytes + len(e.name))
	}
	p.Grow(cost)
	for _, e := range entries {
		p.insertAt(p.End(), e.member())
	}
	return p
}

func (p *packed) at(off int) (m Member, next int) {
	elem, next := p.At(off)
	return Member{elem[scoreBytes:], math.Float64frombits(binary.LittleEndian.Uint64(elem))}, next
}

func (p *packed) find(name []byte) (off int, score float64, found bool) {
	for off < p.End() {
		m, next := p.at(off)
		if bytes.Equal(m.Name, name) {
			return off, m.Score, true
		}
		off = next
	}
	return 0, 0, false
}

// search returns where the first member is for which before is false.
func (p *packed) search(before func(Member) bool) (rank, off int) {
	for ; off < p.End(); rank++ {
		m, next := p.at(off)
		if !before(m) {
			break
		}
		off = next
	}
	return rank, off
}

func (p *packed) insert(m Member) {
	_, off := p.search(func(other Member) bool { return compare(other, m) < 0 })
	p.insertAt(off, m)
}

func (p *packed) insertAt(off int, m Member) {
	if m.Score == 0 {
		m.Score = 0 // a listpack in Redis drops the sign of -0 too
	}
	var scratch [scoreBytes + 64]byte
	elem := binary.LittleEndian.AppendUint64(scratch[:0], math.Float64bits(m.Score))
	p.Splice(off, 0, append(elem, m.Name...))
}

func (p *packed) remove(name []byte) bool {
	off, _, found := p.find(name)
	if found {
		p.Splice(off, 1)
	}
	return found
}

func (p *packed) walk(first, n int, reverse bool, yield func([]byte, float64) bool) {
	if reverse {
		first += n
	}
	for off := p.Offset(first); n > 0; n-- {
		if reverse {
			off = p.Prev(off)
		}
		m, next := p.at(off)
		if !yield(m.Name, m.Score) {
			return
		}
		if !reverse {
			off = next
		}
	}
}
