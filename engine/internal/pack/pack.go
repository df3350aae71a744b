// Package pack stores a short sequence of byte strings in one byte slice, so
// that a small collection costs the garbage collector one pointer.
//
// Each element is its length as a varint, its bytes, and the same varint
// reversed, which lets it be walked from either end. Elements are addressed by
// byte offset, from 0 to End. Returned slices alias the pack: they are good
// until its next write, and must not be passed to a write of the same pack.
package pack

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
)

// Pack is a sequence of byte strings. The zero value is empty.
type Pack struct {
	buf   []byte
	count int
}

// Cost returns the bytes that an element of n bytes takes in a pack.
func Cost(n int) int { return n + 2*varintLen(n) }

func varintLen(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

// Len returns the number of elements.
func (p *Pack) Len() int { return p.count }

// End returns the offset after the last element, which is also the size in bytes.
func (p *Pack) End() int { return len(p.buf) }

// Clone returns an independent copy.
func (p *Pack) Clone() Pack { return Pack{slices.Clone(p.buf), p.count} }

// At returns the element at off and the offset of the next.
func (p *Pack) At(off int) (elem []byte, next int) {
	n, width := int(p.buf[off]), 1
	if n >= 0x80 {
		long, w := binary.Uvarint(p.buf[off:])
		n, width = int(long), w
	}
	start := off + width
	return p.buf[start : start+n : start+n], start + n + width
}

// Prev returns the offset of the element before off, which must not be 0.
func (p *Pack) Prev(off int) int {
	n := 0
	for i := 0; ; i++ {
		b := p.buf[off-1-i]
		n |= int(b&0x7f) << (7 * i)
		if b < 0x80 {
			return off - Cost(n)
		}
	}
}

// Skip returns the offset n elements after off.
func (p *Pack) Skip(off, n int) int {
	for range n {
		_, off = p.At(off)
	}
	return off
}

// Offset returns the offset of element i, walking from the nearer end. For
// i == Len it returns End.
func (p *Pack) Offset(i int) int {
	if i <= p.count/2 {
		return p.Skip(0, i)
	}
	off := p.End()
	for range p.count - i {
		off = p.Prev(off)
	}
	return off
}

// All iterates over offsets and elements, first to last.
func (p *Pack) All() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for off := 0; off < len(p.buf); {
			elem, next := p.At(off)
			if !yield(off, elem) {
				return
			}
			off = next
		}
	}
}

// Grow makes room for elements that cost n bytes, so that they are added
// without a copy.
func (p *Pack) Grow(n int) { p.buf = slices.Grow(p.buf, n) }

// Append adds copies of elems at the end.
func (p *Pack) Append(elems ...[]byte) { p.Splice(p.End(), 0, elems...) }

// AppendRun adds copies of the n elements of another pack from offset lo up to hi.
func (p *Pack) AppendRun(other *Pack, lo, hi, n int) {
	p.buf, p.count = append(p.buf, other.buf[lo:hi]...), p.count+n
}

// Splice replaces the n elements at off with copies of elems.
func (p *Pack) Splice(off, n int, elems ...[]byte) {
	added := 0
	for _, e := range elems {
		added += Cost(len(e))
	}
	old, tail := p.buf, p.Skip(off, n)
	size := len(old) - (tail - off) + added
	if size > cap(old) || n > 0 && size < cap(old)/4 {
		// Little slack: most packs are written once and kept long.
		p.buf = append(slices.Grow([]byte(nil), size+size/8), old[:off]...)
	}
	p.buf = p.buf[:size]
	copy(p.buf[off+added:], old[tail:])
	for _, e := range elems {
		width := binary.PutUvarint(p.buf[off:], uint64(len(e)))
		end := off + width + copy(p.buf[off+width:], e) + width
		for i := range width {
			p.buf[end-1-i] = p.buf[off+i]
		}
		off = end
	}
	p.count += len(elems) - n
}

// SplitOff removes the elements from index i on and returns them.
func (p *Pack) SplitOff(i int) Pack {
	off := p.Offset(i)
	rest := Pack{slices.Clone(p.buf[off:]), p.count - i}
	p.buf, p.count = slices.Clone(p.buf[:off]), i
	return rest
}
