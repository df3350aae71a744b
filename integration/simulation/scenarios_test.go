package simulation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Times here are the simulation's, so they do not depend on the machine.
var (
	commandTimeout = raftnode.DefaultTuning().CommandTimeout
	answerTime     = commandTimeout + 5*time.Millisecond // with the client's own round trips
)

// The first bytes of some calls between nodes.
const (
	appendCall  = 2
	proposeCall = 9
)

// script is a world that a test breaks step by step. The judge still watches it.
type script struct {
	*world
	lead      *machine
	followers []*machine
}

// play runs steps on a cluster that has settled, with no clients but the test.
func play(t *testing.T, s setup, steps func(script)) {
	t.Parallel()
	s.idle = true
	simulate(t, s, func(w *world) {
		w.sleep(2 * time.Second)
		lead := ask(w, w.leader)
		steps(script{w, lead, w.others(lead)[:s.founders-1]})
	})
}

func only(machines ...*machine) []*machine { return machines }

func (s script) require(holds bool, format string, args ...any) {
	if !holds {
		s.violated(format, args...)
	}
}

// start begins a fault under the world's lock, and returns what ends it.
func (s script) start(inject func() (lift func())) (end func()) {
	lift := ask(s.world, inject)
	return func() { s.locked(lift) }
}

func (s script) links(from, to []*machine, link simnet.Link) (end func()) {
	return s.start(func() func() { return s.breakLinks(from, to, func(l *simnet.Link) { *l = link }) })
}

func (s script) disks(victims []*machine, change func(*hardware)) (end func()) {
	return s.start(func() func() { return s.breakHardware(victims, change) })
}

func (s script) stop(victims ...*machine) (restart func()) {
	return s.start(func() func() {
		for _, m := range victims {
			m.kill(false)
		}
		return s.holdDown(victims...)
	})
}

func (s script) status(m *machine) (status raftnode.Status) {
	s.locked(func() {
		if m.node() != nil {
			status = m.node().Status()
		}
	})
	return status
}

func (s script) logged(text string) int { return strings.Count(string(s.trace.bytes()), text) }

// expect runs a command, whose reply must come within the limit and begin as wanted.
func (s script) expect(m *machine, limit time.Duration, want string, args ...string) {
	began, r := time.Now(), m.do(args...)
	s.require(strings.HasPrefix(r.String(), want) && r.Kind != 0 && time.Since(began) <= limit,
		"%s answered %.20q with %v after %v, want %q within %v", m, args, r, time.Since(began), want, limit)
}

func (s script) expectService(limit time.Duration, machines ...*machine) {
	began := time.Now()
	for _, m := range machines {
		served := s.await(limit, func() bool { return m.do("SET", "k", m.name).Text == "OK" })
		s.require(served && time.Since(began) <= limit, "no service through %s within %v", m, limit)
	}
}

func (s script) join(m *machine) {
	s.locked(func() {
		m.wanted = true
		s.applyConditions()
	})
	s.require(s.await(5*time.Second, func() bool {
		return ask(s.world, func() bool { return len(s.roster.possible) == 1 && !s.roster.mayLack(m.id) })
	}), "%s has not become a voter", m)
}

func (s script) background(m *machine, args ...string) <-chan cluster.Reply {
	reply := make(chan cluster.Reply, 1)
	s.workers.Go(func() { reply <- m.do(args...) })
	return reply
}

func large(bytes int) []string { return []string{"SET", "large", strings.Repeat("x", bytes)} }

func TestAVoteIsForANodeAndNotForItsAddress(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		b := s.lead
		s.links(s.followers, s.machines, simnet.Link{LostKind: appendCall})
		startB := s.stop(b)
		a := s.awaitLog(electionWon, 5*time.Second)
		v := s.others(append(s.machines[3:], a, b)...)[0]
		s.stop(a)
		startV := s.stop(v)
		s.locked(func() { a.addr, b.addr, s.conditions = b.addr, a.addr, s.conditions[1:] })
		// B is to stand first, and V to answer it.
		const preVoteCall = 4
		s.links(only(v), only(b), simnet.Link{LostKind: preVoteCall})
		startB()
		startV()
		s.expectService(5*time.Second, b, v)
	})
}

func TestAVoterWithAnOldMembershipElectsANewNode(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		voter, removed, added := s.followers[0], s.followers[1], s.machines[3]
		restart := s.stop(voter)
		s.join(added)
		s.expect(s.lead, time.Second, "OK", "REDOUBT", "REMOVE", removed.name)
		s.expectService(time.Second, added)
		s.stop(s.lead)
		restart()
		s.expectService(5*time.Second, voter, added)
	})
}

func TestARemovedNodeCannotDisturbTheCluster(t *testing.T) {
	play(t, setup{founders: 4}, func(s script) {
		removed := s.followers[0]
		restart := s.stop(removed)
		s.expect(s.lead, time.Second, "OK", "REDOUBT", "REMOVE", removed.name)
		// It never hears that it was removed, and keeps standing.
		const joinCall = 12
		s.links(only(removed), s.machines, simnet.Link{LostKind: joinCall})
		s.links(s.machines, only(removed), simnet.Link{NoCalls: true})
		term := s.status(s.lead).Term
		restart()
		s.sleep(20 * time.Second)
		s.require(s.status(s.lead).Term == term && s.status(s.lead).Role == "leader", "the leader is now %+v", s.status(s.lead))
		s.stop(s.lead)
		s.expectService(2*time.Second, s.followers[1:]...)
		s.require(s.status(removed).Role == "candidate" && s.status(removed).Term <= term+1, "the removed node is %+v", s.status(removed))
	})
}

func TestALeaderThatNobodyCanCallIsReplaced(t *testing.T) {
	for _, size := range []int{3, 5} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			play(t, setup{founders: size}, func(s script) {
				s.links(s.followers, only(s.lead), simnet.Link{NoCalls: true})
				s.expectService(3*time.Second, s.followers...)
				term := s.status(s.followers[0]).Term
				s.sleep(time.Minute)
				s.require(s.status(s.followers[0]).Term == term, "leadership does not stay")
			})
		})
	}
}

func TestALeaderWhoseLargePacketsAreLostIsReplaced(t *testing.T) {
	for name, viaLeader := range map[string]bool{"through the leader": true, "through a follower": false} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				s.links(only(s.lead), s.followers, simnet.Link{MaxPacketBytes: 1400})
				if viaLeader {
					s.expect(s.lead, answerTime, "-UNCERTAIN", large(2000)...)
				} else {
					s.expect(s.followers[0], commandTimeout, "OK", large(2000)...)
				}
				s.expect(s.followers[1], time.Second, "OK", large(2000)...)
				s.require(ask(s.world, s.leader) != s.lead, "it still leads")
				s.expectService(3*time.Second, s.lead) // small writes still get through
			})
		})
	}
}

func TestALeaderThatGetsNoWritesIsReplaced(t *testing.T) {
	for name, link := range map[string]simnet.Link{"by size": {MaxPacketBytes: 1400}, "by kind": {LostKind: proposeCall}} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				s.links(s.followers, only(s.lead), link)
				other := s.background(s.followers[1], large(2000)...)
				s.expect(s.followers[0], answerTime, "", large(2000)...)
				<-other
				s.sleep(time.Second)
				s.expect(s.followers[0], time.Second, "OK", large(2000)...)
			})
		})
	}
}

func TestAFollowerThatGetsNoEntriesAnswers(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.links(only(s.lead), s.followers[:1], simnet.Link{MaxPacketBytes: 1400})
		s.expect(s.followers[0], commandTimeout+600*time.Millisecond, "-UNCERTAIN", large(2000)...)
		s.expect(s.followers[0], answerTime, "-UNAVAILABLE", "GET", "large")
		s.require(ask(s.world, s.leader) == s.lead, "one follower's trouble has cost the leader its place")
	})
}

func TestASlowLinkCarriesALargeWrite(t *testing.T) {
	for name, secret := range map[string]bool{"plain": false, "with a secret": true} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3, secret: secret}, func(s script) {
				s.links(s.machines, s.machines, simnet.Link{BytesPerSecond: 100_000})
				term := s.status(s.lead).Term
				s.expect(s.lead, 3300*time.Millisecond, "OK", large(300_000)...)
				s.expect(s.followers[0], 6600*time.Millisecond, "OK", large(300_000)...) // there and back
				s.expect(s.followers[1], 3300*time.Millisecond, "xxx", "GET", "large")
				s.require(s.status(s.lead).Term == term, "there was an election")
			})
		})
	}
}

func TestSlowDisksElectALeader(t *testing.T) {
	for each, limit := range map[time.Duration]time.Duration{200 * time.Millisecond: 10 * time.Second, 700 * time.Millisecond: time.Minute} {
		t.Run(each.String(), func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				all := s.machines[:3]
				s.disks(all, func(h *hardware) { h.syncTime = each })
				s.stop(all...)()
				s.expectService(limit, all...)
				term := s.status(s.lead).Term
				for range 50 {
					s.expect(s.lead, 3*each, "OK", "SET", "k", "v")
				}
				s.require(s.status(s.lead).Term == term, "leadership does not stay")
			})
		})
	}
}

func TestALeaderWithASlowDiskIsReplacedOnce(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.disks(only(s.lead), func(h *hardware) { h.syncTime = 1800 * time.Millisecond })
		for began := time.Now(); time.Since(began) < 8*time.Second && s.ctx.Err() == nil; s.sleep(10 * time.Millisecond) {
			s.expect(s.followers[0], 4*time.Second, "OK", "SET", "k", "v")
		}
		term := s.status(s.followers[0]).Term
		for range 300 {
			s.expect(s.followers[0], 100*time.Millisecond, "OK", "SET", "k", "v")
			s.sleep(200 * time.Millisecond)
		}
		s.require(s.status(s.followers[0]).Term == term, "leadership does not stay")
	})
}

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

func TestARefusedBatchFails(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		for _, m := range only(s.followers[0], s.lead) {
			began := time.Now()
			err := ask(s.world, m.node).Write(fsmtest.Request(""), began)
			s.require(strings.HasPrefix(fmt.Sprint(err), "UNAVAILABLE the leader refused") && time.Since(began) < 10*time.Millisecond,
				"through %s: %v after %v", m, err, time.Since(began))
			s.expectService(10*time.Millisecond, m)
		}
	})
}

func TestAReadOutlivesTheRemovalOfItsOnlyWitness(t *testing.T) {
	play(t, setup{founders: 2}, func(s script) {
		const confirmCall = 8
		other := s.followers[0]
		// Held, so that the order passes its own check first.
		s.links(only(s.lead), only(other), simnet.Link{Delay: 20 * time.Millisecond})
		removal := s.background(s.lead, "REDOUBT", "REMOVE", other.name)
		s.sleep(30 * time.Millisecond)
		s.links(only(s.lead), only(other), simnet.Link{LostKind: confirmCall})
		s.expect(s.lead, time.Second, "1", "GET", canaryKey)
		s.require((<-removal).Text == "OK", "the removal has failed")
	})
}

func TestANodeNoticesThatItsDirectoryWasSetBack(t *testing.T) {
	for name, c := range map[string]struct{ leader, restartAll bool }{
		"follower": {}, "leader": {leader: true}, "with no node that remembers": {restartAll: true},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				m := s.followers[0]
				if c.leader {
					m = s.lead
				}
				older, id := m.disk.Clone(), m.id
				if c.restartAll { // the log shows a run that the copy lacks
					s.stop(m)()
				}
				s.expectService(2*time.Second, s.machines[:3]...)
				s.sleep(time.Second)
				restart := s.stop(m)
				if c.restartAll {
					s.stop(s.others(m)...)()
					s.expectService(5*time.Second, s.lead)
				}
				s.locked(func() {
					m.wasSetBack = true
					m.replaceDisk(older)
				})
				restart()
				s.require(s.await(5*time.Second, func() bool { return s.status(m).ID != id && s.status(m).ID != "" }), "it has not noticed")
				s.expectService(5*time.Second, m)
			})
		})
	}
}
