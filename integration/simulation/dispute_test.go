package simulation

import (
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

const disputeAlarm = "digest mismatch: no majority agrees on the data"

// disputeWithout makes odd differ while the third voter, which could settle that, is down.
func (s script) disputeWithout(third, odd *machine) (startThird func()) {
	startThird = s.stop(third)
	s.sleep(2 * time.Second)
	s.corrupt(odd, 1)
	return startThird
}

func TestASlowVoterCausesNoAlarm(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, slow := s.followers[0], s.followers[1]
		s.sleep(2 * checkTime)
		s.links(only(s.lead), only(slow), simnet.Link{BytesPerSecond: 100_000})
		s.corrupt(odd, 1)
		s.expect(s.lead, time.Second, "OK", large(150_000)...)
		s.require(s.awaitLog(disputeAlarm, 2*checkTime) == nil, "a node says that no majority agrees")
		s.expectHealed(checkTime, odd)
	})
}

func TestWithNoAgreeingMajorityNothingSpreads(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, behind := s.lead, s.followers[0], s.followers[1]
		startBehind := s.disputeWithout(behind, odd)
		s.compactLog(odd)
		s.require(s.awaitLog(disputeAlarm, 2*checkTime) != nil, "nobody says so")
		startBehind()
		s.sleep(time.Minute)
		s.require(!behind.hadStray.Load(), "the disputed data has spread")
		for _, m := range s.machines[:3] {
			s.require(s.status(m).DisputedIndex != 0 && s.status(m).DivergedIndex == 0, "%s says %+v", m, s.status(m))
		}

		// A restart of both sides does not count as the absence of one.
		startOdd, startSound := s.stop(odd), s.stop(sound)
		startOdd()
		s.sleep(2 * time.Second)
		startSound()
		s.sleep(time.Minute)
		s.require(!behind.hadStray.Load(), "the disputed data has spread after a restart")

		// It ends when only one side is left.
		s.expect(sound, 5*time.Second, "OK", "REDOUBT", "TRANSFER", sound.name)
		s.expect(sound, 5*time.Second, "OK", "REDOUBT", "REMOVE", behind.name)
		s.expect(sound, 5*time.Second, "OK", "REDOUBT", "REMOVE", odd.name)
		s.require(s.await(10*time.Second, func() bool { return len(ask(s.world, s.running)) == 1 }), "the removed nodes run on")
		s.expectDigests(3*checkTime, "ok", sound)
		s.join(odd)
		s.join(behind)
		s.expectHealed(2*checkTime, odd, sound, behind)
	})
}

func TestADisputeOutlastsTheAbsenceOfOneSide(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, third := s.lead, s.followers[0], s.followers[1]
		s.outnumber(sound, odd, third, s.disputeWithout(third, odd))
	})
}

func TestAnEarlierAgreementDoesNotEndADispute(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, third := s.lead, s.followers[0], s.followers[1]
		startThird := s.disputeWithout(third, odd)
		s.expectDigests(checkTime, "mismatch", sound)
		s.sleep(time.Second)
		startSound := s.stop(sound)
		s.stop(odd)() // which cures it
		startThird()
		s.expectDigests(3*checkTime, "ok", odd, third)
		s.expect(third, time.Second, "OK", "SAVE") // so only this one remembers that
		s.sleep(2 * time.Second)

		startThird, startOdd := s.stop(third), s.stop(odd)
		odd.strayAfter.Store(1)
		odd.strayBytes.Store(1)
		startOdd()
		startSound()
		s.expectService(10*time.Second, odd, sound)
		s.expect(odd, 5*time.Second, "OK", "REDOUBT", "TRANSFER", odd.name)
		s.outnumber(sound, odd, third, startThird)
	})
}

// outnumber lets third copy the leader, odd, while sound is away, and requires that their dispute goes on.
func (s script) outnumber(sound, odd, third *machine, startThird func()) {
	s.compactLog(odd)
	s.sleep(2 * checkTime)
	s.expectDigests(0, "mismatch", odd, sound)
	startSound := s.stop(sound)
	startThird()
	s.expectService(time.Minute, odd, third) // by a snapshot, as nothing else makes a quorum
	s.compactLog(odd)
	startSound()
	s.sleep(time.Minute)
	s.require(!sound.hadStray.Load(), "the only sound data has been overwritten")
	for _, m := range s.machines[:3] {
		s.require(s.status(m).DisputedIndex != 0, "%s has forgotten the dispute", m)
	}
}

// Two voters then become copies, so no majority can agree again without the absent one.
func TestANodeThatMissedTheEndOfItsDisputeCatchesUp(t *testing.T) {
	playWithStrays(t, 5, func(s script) {
		odd, absent, late := s.followers[0], s.followers[1], s.followers[2:]
		s.keepFromHealing(odd)
		startLate := s.stop(late...)
		s.sleep(2 * time.Second)
		s.corrupt(odd, 1)
		s.expectDigests(checkTime, "mismatch", absent)
		startAbsent := s.stop(absent)
		startLate()
		s.expectDigests(checkTime, "diverged", odd)
		for _, m := range late {
			start := s.stop(m)
			s.sleep(2 * time.Second)
			s.compactLog(s.lead)
			start()
			s.expectService(5*time.Second, m)
		}
		for range 10 { // the agreed digests drop out of the reports
			s.expect(s.lead, time.Second, "OK", "SET", "k", "v")
			s.sleep(checkTime)
		}
		startAbsent()
		s.expectService(30*time.Second, absent)
	})
}

// The node that returns is needed for a quorum, so no entry can be committed to tell it.
func TestASnapshotBringsTheNewsThatADisputeIsOver(t *testing.T) {
	senders := map[string]func(s script, side, third *machine) (sender, gone *machine){
		"a snapshot after the last check point": func(s script, side, third *machine) (_, _ *machine) {
			s.expect(side, time.Second, "OK", "SET", "k", "v")
			s.sleep(time.Second)
			s.expect(side, time.Second, "OK", "SET", "k", "v")
			s.expect(side, time.Second, "OK", "SAVE")
			return side, third
		},
		"the other side has restarted": func(s script, side, third *machine) (_, _ *machine) {
			s.stop(side, third)()
			return side, third
		},
		"a node that never knew of it has restarted": func(s script, side, third *machine) (_, _ *machine) {
			s.stop(side, third)()
			return third, side
		},
	}
	for name, prepare := range senders {
		t.Run(name, func(t *testing.T) {
			playWithStrays(t, 3, func(s script) {
				side, away, third := s.lead, s.followers[0], s.followers[1]
				startThird := s.disputeWithout(third, away)
				s.expectDigests(checkTime, "mismatch", away)
				s.sleep(time.Second)
				startAway := s.stop(away) // which also cures it
				startThird()
				s.expectDigests(3*checkTime, "ok", side, third)
				for range 20 { // or a restart would find the compacted entries in their segment
					s.expect(side, 5*time.Second, "OK", large(4<<20)...)
				}
				s.expect(side, 5*time.Second, "1", "DEL", "large")
				s.compactLog(side)
				s.compactLog(third)
				s.sleep(2 * checkTime)

				sender, gone := prepare(s, side, third)
				s.stop(gone)
				s.sleep(5 * time.Second)
				startAway()
				s.expectService(15*time.Second, sender, away)
			})
		})
	}
}

func TestTheEndOfADisputeDoesNotStopANodeWithAFullDisk(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, third := s.lead, s.followers[0], s.followers[1]
		s.keepFromHealing(odd)
		startThird := s.disputeWithout(third, odd)
		s.expectDigests(checkTime, "mismatch", sound)
		s.sleep(2 * time.Second)
		s.disks(only(sound), func(h *hardware) { h.filled, h.freeBytes = true, 0 })
		startThird()
		s.expectDigests(2*checkTime, "diverged", odd)
		s.sleep(time.Minute)
		status := s.status(sound)
		s.require(status.Role != "" && status.DisputedIndex == 0, "the sound node says %+v", status)
	})
}
