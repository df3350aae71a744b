package bitmaps

import (
	"encoding/binary"
	"math/bits"
)

// load returns the width bits at offset, 1 to 64 of them, as a number.
func load(s []byte, offset int64, width int) uint64 {
	var window [9]byte
	copy(window[:], s[min(offset/8, int64(len(s))):])
	skip := offset % 8
	return (binary.BigEndian.Uint64(window[:])<<skip | uint64(window[8])>>(8-skip)) >> (64 - width)
}

// store writes the low width bits of v at offset. They must lie within s.
func store(s []byte, offset int64, width int, v uint64) {
	for width > 0 {
		room := 8 - int(offset%8)
		n := min(width, room)
		width -= n
		mask := byte(1<<n-1) << (room - n)
		s[offset/8] = s[offset/8]&^mask | byte(v>>width)<<(room-n)&mask
		offset += int64(n)
	}
}

// wholeWords returns the bytes of s from bit from up to bit to, in a multiple
// of eight. It returns none unless from begins a byte.
func wholeWords(s []byte, from, to int64) []byte {
	if from%8 != 0 {
		return nil
	}
	return s[from/8:][:(to-from)/64*8]
}

// ragged returns how many bits to take when wholeWords offers none: those up to
// a byte boundary, or the last few.
func ragged(from, to int64) int { return int(min(64-from%8, to-from)) }

// countOnes counts the ones from bit from up to bit to, which lie within s.
func countOnes(s []byte, from, to int64) (ones int64) {
	for from < to {
		words := wholeWords(s, from, to)
		if len(words) == 0 {
			n := ragged(from, to)
			ones += int64(bits.OnesCount64(load(s, from, n)))
			from += int64(n)
		}
		from += int64(len(words)) * 8
		for ; len(words) >= 8; words = words[8:] {
			ones += int64(bits.OnesCount64(binary.LittleEndian.Uint64(words)))
		}
	}
	return ones
}

// find returns the first place of bit from bit from up to bit to, which lie
// within s, or -1.
func find(s []byte, from, to int64, bit uint64) int64 {
	others := bit - 1 // a word without that bit
	for from < to {
		for words := wholeWords(s, from, to); len(words) > 8 && binary.LittleEndian.Uint64(words) == others; words = words[8:] {
			from += 64
		}
		n := ragged(from, to)
		if hits := (load(s, from, n) ^ others) << (64 - n); hits != 0 {
			return from + int64(bits.LeadingZeros64(hits))
		}
		from += int64(n)
	}
	return -1
}
