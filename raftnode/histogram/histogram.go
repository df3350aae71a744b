// Package histogram counts values in buckets, eight to each doubling. Adding one takes
// two atomic additions and no lock, and everything is safe for concurrent use.
package histogram

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Buckets is the number of buckets in Counts. Bucket i holds the values above 2^(i-1), up to
// 2^i. The first also holds zero, and the last all that is larger.
const Buckets = 32

// A Histogram's own buckets are finer. The first holds only zero, and the last all from
// about 2^36, which is a minute in nanoseconds.
const (
	stepBits    = 3
	steps       = 1 << stepBits
	fineBuckets = 1 + 34*steps
)

func fineBucketOf(value uint64) int {
	if value == 0 {
		return 0
	}
	shift := max(bits.Len64(value-1)-stepBits-1, 0)
	return min(1+shift*steps+int((value-1)>>shift), fineBuckets-1)
}

// upperBound returns the highest value in a fine bucket.
func upperBound(bucket int) uint64 {
	shift := max((bucket-1)/steps-1, 0)
	return uint64(bucket-shift*steps) << shift
}

// Histogram is empty as its zero value.
type Histogram struct {
	sum    atomic.Uint64
	counts [fineBuckets]atomic.Uint64
}

// Add counts a value.
func (h *Histogram) Add(value uint64) {
	h.counts[fineBucketOf(value)].Add(1)
	h.sum.Add(value)
}

// Since counts the microseconds since began.
func (h *Histogram) Since(began time.Time) { h.Add(uint64(max(time.Since(began).Microseconds(), 0))) }

// IsEmpty reports, without a look at every bucket, whether nothing has been counted.
func (h *Histogram) IsEmpty() bool { return h.sum.Load() == 0 && h.counts[0].Load() == 0 }

// Reset empties the histogram. A value that is added meanwhile may be counted in part.
func (h *Histogram) Reset() {
	if h.IsEmpty() {
		return // which leaves memory that was never written untouched
	}
	for i := range h.counts {
		h.counts[i].Store(0)
	}
	h.sum.Store(0)
}

// Counts is a coarse copy of a histogram, with one bucket to each doubling.
type Counts struct {
	Buckets [Buckets]uint64 `json:"buckets"`
	Sum     uint64          `json:"sum"`
}

// Counts returns what has been counted.
func (h *Histogram) Counts() Counts {
	c := Counts{Sum: h.sum.Load()}
	for i := range h.counts {
		c.Buckets[min(bits.Len64(max(upperBound(i), 1)-1), Buckets-1)] += h.counts[i].Load()
	}
	return c
}

// Distribution is a full copy of a histogram.
type Distribution struct {
	Count, Sum uint64
	counts     [fineBuckets]uint64
}

// Distribution returns what has been counted.
func (h *Histogram) Distribution() (d Distribution) {
	if h.IsEmpty() {
		return d
	}
	d.Sum = h.sum.Load()
	for i := range h.counts {
		d.counts[i] = h.counts[i].Load()
		d.Count += d.counts[i]
	}
	return d
}

// Percentile returns the value that p percent of those counted stay within. It is at most an
// eighth too high.
func (d *Distribution) Percentile(p float64) uint64 {
	wanted, seen := uint64(math.Ceil(float64(d.Count)*p/100)), uint64(0)
	for bucket, n := range d.counts {
		seen += n
		if seen >= wanted {
			return upperBound(bucket)
		}
	}
	return upperBound(fineBuckets - 1)
}

// AtMost returns how many values are at most limit, which is exact for a power of two.
func (d *Distribution) AtMost(limit uint64) (count uint64) {
	for bucket := 0; bucket < fineBuckets && upperBound(bucket) <= limit; bucket++ {
		count += d.counts[bucket]
	}
	return count
}
