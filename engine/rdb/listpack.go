package rdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// A listpack is its size (4 bytes), its entry count (2), the entries and
// packedEnd. An entry is an encoding, data, and the size of those two for
// walking backwards. These are the encodings' first bytes; below lpString6
// the byte is itself the number.
const (
	lpString6  = 0x80 // 10LLLLLL
	lpInt13    = 0xC0 // 110NNNNN NNNNNNNN
	lpString12 = 0xE0 // 1110LLLL LLLLLLLL
	lpString32 = 0xF0
	lpInt16    = 0xF1
	lpInt24    = 0xF2
	lpInt32    = 0xF3
	lpInt64    = 0xF4

	lpHeaderBytes      = 6
	lpMaxBackSizeBytes = 5
)

// ListpackBuilder assembles a listpack. The zero value is empty and ready.
// Keep the result within MaxStringBytes: it is stored as one string.
type ListpackBuilder struct {
	entries []byte
	count   int
}

// AddBytes appends p, as an integer if it is the canonical text of one.
func (b *ListpackBuilder) AddBytes(p []byte) {
	if v, ok := canonicalInt(p); ok {
		b.AddInt(v)
		return
	}
	e := b.entries
	switch n := len(p); {
	case n < 1<<6:
		e = append(e, lpString6|byte(n))
	case n < 1<<12:
		e = append(e, lpString12|byte(n>>8), byte(n))
	default:
		e = appendInt(append(e, lpString32), int64(n), 4)
	}
	b.closeEntry(append(e, p...))
}

// AddInt appends v in the shortest encoding.
func (b *ListpackBuilder) AddInt(v int64) {
	e := b.entries
	switch {
	case 0 <= v && v < lpString6:
		e = append(e, byte(v))
	case fitsBits(v, 13):
		e = append(e, lpInt13|byte(v>>8)&0x1F, byte(v))
	case fitsBits(v, 16):
		e = appendInt(append(e, lpInt16), v, 2)
	case fitsBits(v, 24):
		e = appendInt(append(e, lpInt24), v, 3)
	case fitsBits(v, 32):
		e = appendInt(append(e, lpInt32), v, 4)
	default:
		e = appendInt(append(e, lpInt64), v, 8)
	}
	b.closeEntry(e)
}

// closeEntry takes b.entries extended by one entry's encoding and data.
func (b *ListpackBuilder) closeEntry(extended []byte) {
	b.entries = appendBackSize(extended, len(extended)-len(b.entries))
	b.count++
}

// Finish returns a new listpack of the entries added since the last Reset.
func (b *ListpackBuilder) Finish() []byte {
	size := lpHeaderBytes + len(b.entries) + 1
	blob := binary.LittleEndian.AppendUint32(make([]byte, 0, size), uint32(size))
	blob = binary.LittleEndian.AppendUint16(blob, uint16(min(b.count, uncounted)))
	return append(append(blob, b.entries...), packedEnd)
}

// Reset empties the builder and keeps its memory.
func (b *ListpackBuilder) Reset() {
	b.entries, b.count = b.entries[:0], 0
}

// appendBackSize appends size in groups of seven bits, highest first, with the
// top bit set in all bytes but the first.
func appendBackSize(dst []byte, size int) []byte {
	n := 1
	if size >= 1<<7 {
		// From two bytes on, the format takes a further byte one value before
		// it has to. Readers derive the width from the size, so we must too.
		for n = 2; n < lpMaxBackSizeBytes && size >= 1<<(7*n)-1; {
			n++
		}
	}
	dst = append(dst, byte(size>>(7*(n-1))))
	for i := n - 2; i >= 0; i-- {
		dst = append(dst, byte(size>>(7*i))|0x80)
	}
	return dst
}

// ParseListpack validates blob and returns its entries, with integers as
// decimal text. They share no memory with blob, but do with each other. More
// than maxEntries are an error, as each costs twelve times its least size.
func ParseListpack(blob []byte, maxEntries int) ([][]byte, error) {
	var entries [][]byte
	arena := make([]byte, 0, len(blob))
	err := walkListpack(blob, func(entry []byte) bool {
		start := len(arena)
		arena = append(arena, entry...)
		entries = append(entries, arena[start:len(arena):len(arena)])
		return len(entries) <= maxEntries
	})
	if len(entries) > maxEntries {
		return nil, fmt.Errorf("listpack of more than %d entries", maxEntries)
	}
	if err != nil {
		return nil, fmt.Errorf("corrupt listpack: %w", err)
	}
	return entries, nil
}

func walkListpack(blob []byte, yield func([]byte) bool) error {
	c := cursor{rest: blob}
	size, count := c.uint(4), c.uint(2)
	if c.short || size != uint64(len(blob)) {
		return errSize
	}
	var found uint64
	for ; c.more(); found++ {
		before := len(c.rest)
		entry, known := c.listpackEntry()
		var space [lpMaxBackSizeBytes]byte
		want := appendBackSize(space[:0], before-len(c.rest))
		got := c.bytes(uint64(len(want)))
		switch {
		case !known:
			return errEncoding
		case c.short:
			return errOverrun
		case !bytes.Equal(got, want):
			return errBackLink
		case !yield(entry):
			return nil
		}
	}
	return c.finish(count != uncounted, count, found)
}

func (c *cursor) listpackEntry() (entry []byte, known bool) {
	switch first := c.uint(1); {
	case first < lpString6:
		return c.decimal(int64(first)), true
	case first < lpInt13:
		return c.bytes(first - lpString6), true
	case first < lpString12:
		return c.decimal(signExtend(first<<8|c.uint(1), 13)), true
	case first < lpString32:
		return c.bytes((first-lpString12)<<8 | c.uint(1)), true
	case first == lpString32:
		return c.bytes(c.uint(4)), true
	case first <= lpInt32:
		return c.intText(first - lpInt16 + 2), true
	case first == lpInt64:
		return c.intText(8), true
	}
	return nil, false
}
