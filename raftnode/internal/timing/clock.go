package timing

import (
	"sync/atomic"
	"time"
)

// Clock is the cluster's time: this machine's monotonic clock, plus an offset
// that is only ever taken from a wall clock that a majority agrees with. A wall
// clock that jumps a year therefore expires nothing.
type Clock struct {
	wall   func() time.Time
	pulse  time.Duration
	start  time.Time
	offset atomic.Int64 // Unix milliseconds at start; 0 until known
}

// NewClock starts a clock at a whole millisecond of the wall clock, so that the two move in step.
func NewClock(wall func() time.Time, pulse time.Duration) *Clock {
	now := time.Now()
	return &Clock{wall: wall, pulse: pulse, start: now.Add(-time.Duration(now.Nanosecond()) % time.Millisecond)}
}

// Uptime returns the time since the clock started.
func (c *Clock) Uptime() time.Duration { return time.Since(c.start) }

// UptimeMillis is Uptime in whole milliseconds.
func (c *Clock) UptimeMillis() int64 { return c.Uptime().Milliseconds() }

// UntilPulse returns the time to the next background check. All of them fall on the
// same instants, so an idle node wakes once for them.
func (c *Clock) UntilPulse() time.Duration { return c.pulse - c.Uptime()%c.pulse }

// Now returns the cluster's time in Unix milliseconds.
func (c *Clock) Now() int64 { return c.offset.Load() + c.UptimeMillis() }

// Set makes Now return unixMillis.
func (c *Clock) Set(unixMillis int64) { c.offset.Store(unixMillis - c.UptimeMillis()) }

// StartFrom is Set for a clock that has never been set, and leaves any other alone.
func (c *Clock) StartFrom(unixMillis int64) { c.offset.CompareAndSwap(0, unixMillis-c.UptimeMillis()) }

// Offset returns Now less UptimeMillis.
func (c *Clock) Offset() int64 { return c.offset.Load() }

// SetOffset sets the clock by its Offset.
func (c *Clock) SetOffset(offset int64) { c.offset.Store(offset) }

// Wall returns this machine's time of day in Unix milliseconds.
func (c *Clock) Wall() int64 { return c.wall().UnixMilli() }

// WallOffset returns the offset at which Now equals Wall. It reads again if it was
// interrupted, since the clock would be wrong by that long.
func (c *Clock) WallOffset() int64 {
	const maxTries, maxReadTime = 3, 100 * time.Microsecond
	for tries := 1; ; tries++ {
		before := c.Uptime()
		atStart := c.wall().Add(-before)
		if c.Uptime()-before < maxReadTime || tries == maxTries {
			return atStart.Round(time.Millisecond).UnixMilli()
		}
	}
}
