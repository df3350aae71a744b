package group

import (
	"testing"
	"time"
)

// A time that another program on the machine has just read must not lie in the cluster's future.
func TestTheLeadersClockShowsItsWallClocksMillisecond(t *testing.T) {
	const tolerance = 100 * time.Microsecond
	c := newCluster(t, 3)
	leader := c.nodes[0]
	c.expect(leader.write("DEL n"), ":0")
	for began := time.Now(); time.Since(began) < 5*time.Millisecond; {
		earliest := time.Now().Add(-tolerance).UnixMilli()
		now := leader.host.Clock.Now()
		if latest := time.Now().Add(tolerance).UnixMilli(); now < earliest || now > latest {
			t.Fatalf("the leader's time is %d, between %d and %d", now, earliest, latest)
		}
	}
}
