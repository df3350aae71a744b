package stats

import (
	"math"
	"math/bits"
	"time"
)

// Durations are counted in buckets, eight to each doubling, so a percentile is at
// most an eighth too high. The last takes everything above a minute.
const (
	stepBits = 3
	steps    = 1 << stepBits
	buckets  = 34 * steps
)

func bucketOf(d time.Duration) int {
	shift := max(bits.Len64(uint64(d))-stepBits-1, 0)
	return min(shift*steps+int(uint64(d)>>shift), buckets-1)
}

// ceiling returns the longest duration in a bucket.
func ceiling(bucket int) time.Duration {
	shift := max(bucket/steps-1, 0)
	return time.Duration(bucket-shift*steps+1)<<shift - 1
}

// Percentile returns the duration that p percent of the calls stayed within.
func (c *Command) Percentile(p float64) time.Duration {
	left := int64(math.Ceil(float64(c.Calls) * p / 100))
	for bucket, n := range c.durations {
		if left -= n; left <= 0 {
			return ceiling(bucket)
		}
	}
	return ceiling(buckets - 1)
}

// Step is a point of a cumulative distribution.
type Step struct{ Micros, Calls int64 }

// Distribution returns how many calls stayed within each power of two of 1024 ns,
// leaving out those that add none.
func (c *Command) Distribution() (all []Step) {
	var calls, shown int64
	for bucket, n := range c.durations {
		calls += n
		if limit := ceiling(bucket) + 1; calls > shown && limit >= 1024 && limit&(limit-1) == 0 {
			all, shown = append(all, Step{limit.Microseconds(), calls}), calls
		}
	}
	return all
}
