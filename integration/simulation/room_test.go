package simulation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

func TestASnapshotThatDoesNotFitIsTriedLater(t *testing.T) {
	play(t, setup{founders: 3, ballast: true, snapshotEntries: 20}, func(s script) {
		all := s.machines[:3]
		end := s.disks(all, func(h *hardware) { h.filled, h.freeBytes = true, ballastBytes })
		for range 100 {
			s.expect(s.lead, time.Second, "OK", "SET", "k", "v")
		}
		s.stop(all...)()
		s.expectService(5*time.Second, all...)
		s.sleep(5 * time.Second)
		s.require(s.status(s.lead).SnapshotIndex == 0, "a snapshot has fitted")
		end()
		s.sleep(time.Minute)
		for _, m := range all {
			s.require(s.status(m).SnapshotIndex != 0, "%s has not tried again", m)
		}
	})
}

func TestANearlyFullClusterRefusesOnlyGrowth(t *testing.T) {
	play(t, setup{founders: 3, ballast: true}, func(s script) {
		s.disks(s.machines, func(h *hardware) { h.filled, h.freeBytes = true, 8<<20 })
		full := s.await(time.Minute, func() bool { return s.lead.do(large(100_000)...).Is("MISCONF") })
		s.require(full, "writes are never refused")
		s.sleep(time.Second)
		for _, m := range s.machines[:3] {
			s.expect(m, time.Second, "-MISCONF the disk of ", "SET", "k", "v")
			s.expect(m, time.Second, "100000", "STRLEN", "large")
		}
		s.expect(s.followers[0], time.Second, "1", "DEL", "ballast")
		s.expectService(2*time.Minute, s.machines[:3]...)
	})
}

func TestAFullLeaderMakesWayThoughSomeCallsAreLost(t *testing.T) {
	for name, hide := range map[string]func(script){
		"handovers":     func(s script) { s.links(only(s.lead), s.followers, simnet.Link{LostKind: handOverCall}) },
		"surveys":       func(s script) { s.links(only(s.lead), s.followers, simnet.Link{LostKind: surveyCall}) },
		"all on a link": func(s script) { s.links(s.followers[1:], only(s.lead), simnet.Link{Cut: true}) },
	} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				hide(s)
				s.disks(only(s.lead), fillLargeDisk(3<<20))
				s.sleep(8 * time.Second)
				s.expectSteady(s.followers[0], "OK", "SET", "k", "v")
			})
		})
	}
}

// The slow would resign for the full, and the full hand over to the slow.
func TestSlowAndFullNodesDoNotPassLeadershipRound(t *testing.T) {
	play(t, setup{founders: 5}, func(s script) {
		term := s.status(s.lead).Term
		s.disks(only(s.lead, s.followers[0]), func(h *hardware) { h.syncTime = 300 * time.Millisecond })
		s.disks(s.followers[1:3], fillLargeDisk(3<<20))
		s.stop(s.followers[3])
		for range 100 {
			s.expect(s.followers[0], 2*time.Second, "0", "DEL", "k")
		}
		s.require(s.status(s.lead).Term == term, "leadership does not stay")
	})
}

func fillLargeDisk(freeBytes int64) func(*hardware) {
	return func(h *hardware) { h.filled, h.freeBytes, h.otherBytes = true, freeBytes, 100<<30 }
}

func TestOtherWritesLeaveRoomForDeletes(t *testing.T) {
	play(t, setup{founders: 3, ballast: true}, func(s script) {
		for _, m := range s.machines[:3] {
			s.expect(m, time.Second, "OK", "SAVE")
		}
		s.disks(s.machines, func(h *hardware) { h.filled, h.freeBytes = true, 3<<20 })
		s.sleep(time.Second)
		message := strings.Repeat("x", 10_000)
		s.expect(s.followers[0], time.Second, "0", "PUBLISH", "channel", message)
		s.require(s.await(time.Minute, func() bool { return s.followers[0].do("PUBLISH", "channel", message).Is("MISCONF") }), "it is never refused")
		s.expect(s.lead, time.Second, "1", "DEL", "ballast")
		s.expectService(2*time.Minute, s.machines[:3]...)
	})
}

func TestReadsAndDeletesGoOnFarBelowTheReserve(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.expect(s.lead, time.Second, "OK", "SET", "brief", "v", "EX", "5")
		s.disks(s.machines, fillLargeDisk(3<<20))
		s.stop(s.lead)()
		s.sleep(2 * time.Second)
		s.expectSteady(s.followers[0], "1", "GET", canaryKey)
		s.expect(s.followers[0], time.Second, "-MISCONF", "PERSIST", canaryKey)
		s.expect(s.followers[0], time.Second, "1", "DEL", "brief", canaryKey)
	})
}

func TestASmallSnapshotFreesALargeLog(t *testing.T) {
	play(t, setup{founders: 1}, func(s script) {
		for range 100 {
			s.expect(s.lead, time.Second, "OK", large(100_000)...)
		}
		s.disks(s.machines, fillLargeDisk(3<<20))
		s.sleep(5 * time.Second)
		s.require(s.lead.disk.Used() < 1<<20, "%d bytes are still in use", s.lead.disk.Used())
	})
}

func TestAFollowerThatRanOutOfRoomReturnsBySnapshot(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		small := s.followers[0]
		s.disks(only(small), func(h *hardware) { h.filled, h.freeBytes = true, 12<<20 })
		for i := range 150 {
			s.expect(s.lead, time.Second, "OK", "SET", fmt.Sprint("k", i), strings.Repeat("x", 100_000))
			s.sleep(50 * time.Millisecond)
		}
		s.sleep(3 * time.Second)
		s.require(s.status(small).LastIndex < s.status(s.lead).LastIndex, "it has had room")
		s.expect(s.lead, time.Second, "OK", "FLUSHALL")
		s.compactLog(s.lead)
		s.expectService(time.Minute, small)
	})
}

func TestALeaderWithNoRoomMakesWayForAMajorityThatCanDelete(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.disks(s.followers, fillLargeDisk(10<<20))
		s.disks(only(s.lead), fillLargeDisk(600<<10))
		s.sleep(2 * time.Second)
		s.expect(s.followers[0], time.Second, "1", "DEL", canaryKey)
	})
}

func TestANodeWithNoRoomForTheLeadersSnapshotAnswers(t *testing.T) {
	play(t, setup{founders: 3, ballast: true}, func(s script) {
		behind := s.followers[0]
		restart := s.stop(behind)
		s.sleep(3 * time.Second)
		s.compactLog(s.lead)
		s.compactLog(s.followers[1])
		s.disks(only(behind), fillLargeDisk(3<<20))
		restart()
		s.workers.Go(func() { // no leader lasts long enough to notice
			for i := 0; s.sleep(time.Second); i++ {
				s.lead.do("REDOUBT", "TRANSFER", only(s.followers[1], s.lead)[i%2].name)
			}
		})
		s.sleep(time.Second)
		s.expect(behind, answerTime, "-UNCERTAIN", "DEL", "k")
	})
}
