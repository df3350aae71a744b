package timing

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTheClockIgnoresAWallClockThatJumps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var jump time.Duration
		c := NewClock(func() time.Time { return time.Now().Add(jump) }, time.Second)
		c.SetOffset(c.WallOffset())
		c.StartFrom(1) // too late
		jump = time.Hour
		time.Sleep(2300 * time.Millisecond)
		if c.Now() != time.Now().UnixMilli() || c.WallOffset()-c.Offset() != jump.Milliseconds() {
			t.Errorf("it shows %d at %d", c.Now(), time.Now().UnixMilli())
		}
		if got := c.UntilPulse(); got != 700*time.Millisecond {
			t.Errorf("the next pulse is in %v", got)
		}
	})
}

func TestASlowAnswerDoesNotSetTheClockBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewClock(func() time.Time { return time.Now().Add(time.Hour) }, time.Second)
		follow := func(leaderAhead, delay time.Duration) (ahead time.Duration) {
			asked, read := c.UptimeMillis(), time.Now().Add(leaderAhead).UnixMilli()
			time.Sleep(delay)
			c.Follow(read, asked)
			return time.Until(time.UnixMilli(c.Now()))
		}
		got := [...]time.Duration{follow(0, 0), follow(0, 3*time.Second), follow(time.Second, 0), follow(-time.Second, 0)}
		if got != [...]time.Duration{0, 0, time.Second, -time.Second} {
			t.Errorf("the clock was ahead by %v", got)
		}
	})
}
