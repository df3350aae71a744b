package simulation

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

// checkTime is enough for a check point to be written, digested and compared.
const checkTime = 8 * time.Second

func playWithStrays(t *testing.T, founders int, steps func(script)) {
	play(t, setup{founders: founders, diverges: true}, steps)
}

func (s script) corrupt(m *machine, bytes int64) {
	m.strayBytes.Store(bytes)
	s.expect(m, time.Second, "OK", "SET", "k", "v")
	s.require(m.hasStray(), "%s has no stray key", m)
}

func (s script) expectDigests(limit time.Duration, want string, machines ...*machine) {
	for _, m := range machines {
		reached := s.await(limit, func() bool { return s.status(m).Digests == want })
		s.require(reached, "the digests of %s are %q, not %q", m, s.status(m).Digests, want)
	}
	s.sleep(20 * time.Millisecond) // a finding shows a few syncs before it would outlast a restart
}

func (s script) expectHealed(limit time.Duration, machines ...*machine) {
	s.expectDigests(limit, "ok", machines...)
	s.require(!slices.ContainsFunc(machines, (*machine).hasStray), "the stray key is still there")
	s.expectService(time.Second, machines...)
}

// keepFromHealing loses the calls by which m would fetch a copy.
func (s script) keepFromHealing(m *machine) (end func()) {
	return s.links(only(m), s.machines, simnet.Link{LostKind: orderStateCall})
}

func (s script) keptAside(m *machine) []string {
	names, _ := m.disk.Mount().List("/data/diverged") // missing before the first
	return names
}

func TestADivergedLeaderSendsNoSnapshot(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, behind := s.lead, s.followers[0], s.followers[1]
		allowHealing := s.keepFromHealing(odd)
		s.corrupt(odd, 1)
		s.expectDigests(checkTime, "diverged", odd)
		s.expectService(2*time.Second, sound, behind)
		startBehind := s.stop(behind)
		s.expectService(5*time.Second, sound)
		for range 3 {
			for range 40 {
				s.expect(sound, time.Second, "OK", "SET", "k", "v")
			}
			s.expect(odd, time.Second, "OK", "SAVE")
		}
		// Only the diverged node can win now, and only its snapshot could make a quorum.
		startSound := s.stop(sound)
		startBehind()
		s.require(s.await(10*time.Second, func() bool { return s.status(odd).Role == "leader" }), "it does not lead")
		s.sleep(time.Minute)
		s.require(!behind.hadStray.Load(), "its data has spread")

		startSound()
		s.expectService(10*time.Second, sound, behind)
		s.require(s.status(odd).Role == "follower", "it leads though another could")
		allowHealing()
		s.expectHealed(2*time.Minute, odd, sound, behind)
		s.require(len(s.keptAside(sound)) == 0, "the sound node was outvoted")
	})
}

func TestADivergedNodeWithTheOnlyFullLogPassesItOn(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, gone, behind := s.followers[0], s.lead, s.followers[1]
		s.keepFromHealing(odd)
		s.corrupt(odd, 1)
		s.expectDigests(checkTime, "diverged", odd)
		startBehind := s.stop(behind)
		s.expect(gone, time.Second, "OK", "SET", "last", "write")
		s.stop(gone)
		startBehind()
		s.expectService(10*time.Second, behind)
		s.expect(behind, answerTime, "write", "GET", "last")
		s.require(s.await(2*time.Second, func() bool { return s.status(behind).Role == "leader" }), "the diverged node goes on leading")
	})
}

// The leader is not known to differ when it sends its snapshot, and the sound node is away.
func TestACopyAndItsSourceOutvoteNobody(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd, sound, copied := s.lead, s.followers[0], s.followers[1]
		s.expectDigests(checkTime, "ok", odd, sound, copied)
		startCopied := s.stop(copied)
		s.sleep(2 * time.Second)
		unheard := s.links(only(odd), only(sound), simnet.Link{LostKind: surveyCall})
		s.corrupt(odd, 1)
		s.compactLog(odd)
		startCopied()
		s.require(s.await(5*time.Second, copied.hasStray), "it has been sent no snapshot")
		s.sleep(2 * checkTime)
		s.stop(copied)() // it remembers
		s.expectDigests(4*checkTime, "unverified", odd, copied)

		unheard()
		s.sleep(time.Minute)
		for _, m := range s.machines[:3] {
			status := s.status(m)
			s.require(status.DivergedIndex == 0 && status.DisputedIndex != 0 && status.Digests == "mismatch", "%s says %+v", m, status)
		}
		s.require(!sound.hadStray.Load(), "the sound node has taken the wrong data")
	})
}

// The sender is itself a copy, and is cleared by a check point from before it went wrong.
func TestACopyOfACopyOutvotesNobody(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		first, odd, sound := s.lead, s.followers[0], s.followers[1]
		unheard := s.links(only(first, odd), only(sound), simnet.Link{LostKind: surveyCall})
		start := s.stop(odd)
		s.sleep(2 * time.Second)
		s.compactLog(first)
		start()
		s.sleep(2 * checkTime)
		s.expect(first, 5*time.Second, "OK", "REDOUBT", "TRANSFER", odd.name)
		s.sleep(checkTime)
		start = s.stop(first)
		s.sleep(2 * time.Second)
		s.corrupt(odd, 1)
		s.compactLog(odd)
		start()
		s.require(s.await(5*time.Second, first.hasStray), "it has been sent no snapshot")
		s.sleep(checkTime)
		unheard()
		s.sleep(time.Minute)
		s.require(s.status(sound).DisputedIndex != 0 && !sound.hadStray.Load(), "the sound node says %+v", s.status(sound))
	})
}

func TestAnOutvotedNodeDoesNotWaitForItsDiskToStopServing(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		s.corrupt(odd, 1)
		s.expectDigests(checkTime, "mismatch", s.lead)
		s.disks(only(odd), func(h *hardware) { h.syncTime = 20 * time.Second })
		s.expectDigests(time.Second, "diverged", odd)
		s.expect(odd, answerTime, "-UNAVAILABLE this node's data", "GET", "k")
	})
}

func TestABackupBreaksOffWhenItsNodeIsOutvoted(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		s.expect(s.lead, 5*time.Second, "8000001", "SETRANGE", "ballast", "8000000", "x")
		s.corrupt(odd, 1)
		socket, err := s.outside.Dial(s.ctx, odd.clientAddr())
		s.require(err == nil, "cannot connect: %v", err)
		defer func() { _ = socket.Close() }()
		_, _ = io.WriteString(socket, "REPLCONF rdb-only 1\r\nSYNC\r\n")
		s.expectDigests(checkTime, "diverged", odd)
		s.expectDigests(3*checkTime, "ok", odd) // the client has stalled for all that time
		received, _ := io.Copy(io.Discard, socket)
		s.require(received > 1000 && received < 8_000_000, "it has sent %d bytes of the wrong data", received)
	})
}

// At feature level 1 its size would have put its check points elsewhere.
func TestALargeStateThatDivergesInAReplayIsCaught(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		s.expect(s.lead, time.Second, "12000001", "SETRANGE", "ballast", "12000000", "x")
		for range 30 {
			s.expect(s.lead, time.Second, "OK", "SET", "k", "v")
			s.sleep(time.Second)
		}
		s.expectDigests(checkTime, "ok", odd)
		s.sleep(checkTime)
		start := s.stop(odd)
		odd.strayAfter.Store(s.status(s.lead).LastIndex / 2)
		odd.strayBytes.Store(1 << 20)
		start()
		s.expectDigests(checkTime, "diverged", odd)
		s.expectHealed(2*checkTime, odd)
	})
}

func TestOnlyANodeThatIsComparedSaysOK(t *testing.T) {
	for name, level := range map[string]uint64{"newest level": 0, "level 1": 1} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3, heldLevel: level}, func(s script) {
				m := s.followers[0]
				s.sleep(2 * checkTime)
				end := s.status(s.lead).LastIndex
				s.sleep(5 * time.Minute)
				s.expectDigests(0, "ok", s.machines[:3]...)
				s.require(s.status(s.lead).LastIndex == end, "an idle cluster writes to its log")

				rejoin := s.start(func() func() { return s.isolate(m) })
				s.expectDigests(3*checkTime, "unverified", m)
				rejoin()
				s.expectDigests(checkTime, "ok", m)

				// Its snapshot holds the last check point, so it has no digest of that.
				s.sleep(checkTime)
				s.expect(m, time.Second, "OK", "SAVE")
				s.stop(m)()
				s.expectDigests(checkTime, "ok", m)
			})
		})
	}
}

// Random faults strike while a node diverges and heals. The wrong data may reach others
// before anything can tell, but a node that never had it must not be outvoted.
func TestDivergenceAmidFaults(t *testing.T) {
	outcomes := map[string]int{}
	forSeeds(t, func(seed uint64) totals {
		s := setup{seed: seed, founders: 3 + 2*int(seed%2), snapshotEntries: 20, diverges: true, shards: shardsFor(seed)}
		return simulate(t, withShardsFlag(s), func(w *world) {
			schedule := newSchedule(w)
			schedule.kinds = slices.Concat(restarts[:3], linkFaults, hardwareFaults[:2], []fault{faultNamed("transfer")})
			w.machines[0].strayBytes.Store(1)
			w.machines[0].strayAfter.Store(10 + seed%200)
			schedule.injectAll()
			outcomes[script{world: w}.awaitOutcome(w.machines[:s.founders])]++
		})
	})
	t.Log("rounds by outcome:", outcomes)
}

// awaitOutcome requires that all members agree in the end, or all say that they cannot.
func (s script) awaitOutcome(members []*machine) string {
	all := func(holds func(*machine) bool) bool {
		return !slices.ContainsFunc(members, func(m *machine) bool { return !holds(m) })
	}
	agreed := func(m *machine) bool { return s.status(m).Digests == "ok" && m.hasStray() == members[0].hasStray() }
	disputed := func(m *machine) bool { return s.status(m).DisputedIndex != 0 }
	s.sleep(2 * time.Minute)
	s.require(s.await(2*time.Minute, func() bool { return all(agreed) || all(disputed) }), "the nodes neither agree nor say that they cannot")
	if !all(agreed) {
		return "disputed"
	}
	s.verify()
	switch {
	case members[0].hasStray():
		return "spread to all"
	case len(s.keptAside(members[0])) > 0:
		return "healed"
	}
	return "ended by a restart or a snapshot"
}
