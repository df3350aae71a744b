package simulation

import (
	"fmt"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

func TestADivergedNodeHealsAndKeepsItsPlace(t *testing.T) {
	for _, role := range []string{"leader", "follower"} {
		t.Run(role, func(t *testing.T) {
			playWithStrays(t, 3, func(s script) {
				odd := map[string]*machine{"leader": s.lead, "follower": s.followers[0]}[role]
				id := s.status(odd).ID
				s.corrupt(odd, 1)
				s.compactLog(odd) // both of its snapshots are wrong
				blocked := s.background(odd, "BLPOP", "queue", "0")
				s.expectDigests(checkTime, "diverged", odd)
				s.expect(odd, answerTime, "-UNAVAILABLE", "GET", "k")
				s.require((<-blocked).Is("UNCERTAIN"), "a client stays blocked on the wrong state")
				s.require(s.await(time.Second, func() bool { return s.status(odd).Role == "follower" }), "it still leads")
				s.expectHealed(checkTime, s.machines[:3]...)
				s.require(s.status(odd).ID == id, "it has come back as another node")
				s.require(len(s.keptAside(odd)) == 1, "it has kept %v aside", s.keptAside(odd))
				snapshots, _ := odd.disk.Mount().List("/data/group-0/snapshots")
				s.require(len(snapshots) == 1, "a start could fall back on a wrong snapshot: %v", snapshots)

				s.locked(func() { odd.kill(true) })
				s.expectHealed(2*checkTime, odd)
				s.require(len(s.keptAside(odd)) == 1, "it had to heal again after a restart")
			})
		})
	}
}

func TestANodeHealsUnderWrites(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		s.expect(s.lead, time.Second, "OK", large(200_000)...)
		s.links(only(s.followers[1]), only(odd), simnet.Link{BytesPerSecond: 100_000}) // the copy is old when it arrives
		s.corrupt(odd, 1)
		writes := 0
		write := func() bool {
			writes++
			s.expect(s.lead, time.Second, fmt.Sprint(writes), "INCR", "n")
			return len(s.keptAside(odd)) > 0 && s.status(odd).Digests == "ok"
		}
		s.require(s.await(3*checkTime, write), "it has not healed")
		s.expect(odd, time.Second, fmt.Sprint(writes+1), "INCR", "n")
		s.require(len(s.keptAside(odd)) == 1 && !odd.hasStray(), "the first copy did not do")
	})
}

// The wrong state answers the pop at once, so its node never learns of the waiter on the others.
func TestNoWaiterOfADivergedNodeIsLeftBehind(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		inStrayDB := func(m *machine, command ...string) cluster.Reply {
			c := m.connect()
			defer c.conn.Close()
			replies, err := c.conn.Pipeline([]string{"SELECT", fmt.Sprint(strayDB)}, command)
			s.require(err == nil, "%v: %v", command, err)
			return replies[1]
		}
		odd := s.followers[0]
		s.corrupt(odd, 1)
		s.require(inStrayDB(odd, "BLPOP", strayKey, "0").Is("WRONGTYPE"), "the pop has not met the stray key")
		s.expectDigests(checkTime, "diverged", odd)
		s.expectHealed(2*checkTime, s.machines[:3]...)
		inStrayDB(s.lead, "RPUSH", strayKey, "job")
		s.require(inStrayDB(s.lead, "LLEN", strayKey).Int() == 1, "an acknowledged push has gone to nobody")
	})
}

func TestANodeThatCannotBeVerifiedSaysSo(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		allowHealing := s.keepFromHealing(odd)
		s.corrupt(odd, 1)
		s.expectDigests(checkTime, "diverged", odd)
		startOther := s.stop(s.followers[1])
		s.stop(odd)()
		allowHealing()
		s.require(s.awaitLog("cannot heal", 2*time.Minute) == odd, "it waits in silence")
		startOther()
		s.expectHealed(2*checkTime, odd)
	})
}

func TestHealingIsLimited(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		var last time.Time
		for range 3 {
			s.corrupt(odd, 1)
			s.require(s.await(2*time.Minute, func() bool { return !odd.hasStray() }), "it has not healed")
			s.require(time.Since(last) > 59*time.Second, "it has healed twice within %v", time.Since(last))
			last = time.Now()
			s.expectHealed(checkTime, odd)
		}
		s.corrupt(odd, 1)
		s.expect(odd, time.Second, "OK", "SAVE")
		s.sleep(3 * time.Minute)
		s.stop(odd)()
		s.sleep(3 * time.Minute)
		s.expect(odd, answerTime, "-UNAVAILABLE", "GET", "k")
		s.require(odd.hasStray() && len(s.keptAside(odd)) == 3, "it has healed a fourth time")

		s.require(odd.disk.Mount().RemoveAll("/data/diverged") == nil, "cannot remove the files")
		s.expectHealed(2*time.Minute, odd)
	})
}

func TestTheDataKeptAsideLeavesRoomToHeal(t *testing.T) {
	for _, free := range []int64{8 << 20, 9<<20 + 400<<10} { // for a snapshot only, and for either but not both
		t.Run(fmt.Sprint(free), func(t *testing.T) {
			play(t, setup{founders: 3, diverges: true, ballast: true}, func(s script) {
				odd := s.followers[0]
				s.expect(odd, 5*time.Second, "OK", "SAVE")
				s.disks(only(odd), func(h *hardware) { h.filled, h.freeBytes = true, free })
				s.corrupt(odd, 1)
				s.expectDigests(checkTime, "diverged", odd)
				s.expectDigests(2*checkTime, "ok", odd)
				s.require(!odd.hasStray(), "the stray key is still there")
			})
		})
	}
}
