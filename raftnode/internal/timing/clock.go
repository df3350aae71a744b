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

// Follow takes the time that another node read after this one's UptimeMillis was asked, and
// before the call. The clock changes only if that proves it wrong. Taking that time as it is would
// put the clock back by however long the answer took, and a shard that this node leads would
// then give out deadlines that come too soon.
func (c *Clock) Follow(unixMillis, asked int64) {
	lowest, highest := unixMillis-c.UptimeMillis()-1, unixMillis-asked+1 // all are rounded down
	fits := func(offset int64) bool { return lowest <= offset && offset <= highest }
	if fits(c.Offset()) {
		return
	}
	offset := c.WallOffset()
	if !fits(offset) {
		offset = min(max(c.Offset(), lowest+1), highest-1)
	}
	c.SetOffset(offset)
}

// StartFrom makes Now return unixMillis, unless the clock has been set before.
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
