// Package lpsize tells how many bytes a Redis listpack would take, without
// building one. Redis's size thresholds count those bytes, so a type that keeps
// another layout needs them to cross a threshold at the same point.
package lpsize

import (
	"math/bits"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

const (
	// Empty is the size of a listpack without entries.
	Empty = 7
	// MaxOverhead is the most that an entry takes beyond its text.
	MaxOverhead = 10
)

// Entry returns the bytes that s adds to a listpack.
func Entry(s []byte) int {
	if v, ok := num.ParseInt(s); ok {
		return Int(v)
	}
	size := len(s)
	switch {
	case size < 1<<6:
		size++
	case size < 1<<12:
		size += 2
	default:
		size += 5
	}
	if size < 1<<7 {
		return size + 1
	}
	// The trailing length has seven bits a byte, and widens one value early.
	return size + (bits.Len(uint(size+1))+6)/7
}

// Int returns the bytes that v adds to a listpack.
func Int(v int64) int {
	switch width := bits.Len64(uint64(v^v>>63)) + 1; {
	case v >= 0 && width <= 8:
		return 2
	case width <= 13:
		return 3
	case width <= 32:
		return 2 + (width+7)/8
	}
	return 10
}
