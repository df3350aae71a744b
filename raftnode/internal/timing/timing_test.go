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
