// Package histogram counts values in buckets that double in width. Adding one takes
// two atomic additions and no lock, and everything is safe for concurrent use.
package histogram

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// Buckets is the number of buckets. Bucket i holds the values above 2^(i-1), up to
// 2^i. The first also holds zero, and the last all that is larger.
const Buckets = 32

// Histogram is empty as its zero value.
type Histogram struct {
	counts [Buckets]atomic.Uint64
	sum    atomic.Uint64
}

// Add counts a value.
func (h *Histogram) Add(value uint64) {
	h.counts[min(bits.Len64(max(value, 1)-1), Buckets-1)].Add(1)
	h.sum.Add(value)
}

// Since counts the microseconds since began.
func (h *Histogram) Since(began time.Time) { h.Add(uint64(max(time.Since(began).Microseconds(), 0))) }

// Counts is a copy of a histogram.
type Counts struct {
	Buckets [Buckets]uint64 `json:"buckets"`
	Sum     uint64          `json:"sum"`
}

// Counts returns what has been counted.
func (h *Histogram) Counts() Counts {
	c := Counts{Sum: h.sum.Load()}
	for i := range c.Buckets {
		c.Buckets[i] = h.counts[i].Load()
	}
	return c
}
