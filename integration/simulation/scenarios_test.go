package simulation

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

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

func TestAFollowerThatCannotKeepUpAnswers(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		slow := s.followers[0]
		speedUp := s.disks(only(slow), func(h *hardware) { h.syncTime = 1800 * time.Millisecond })
		for range 1000 { // half a minute of that disk's time
			s.expect(s.lead, time.Second, "OK", "SET", "k", "v")
		}
		s.expect(slow, answerBound, "-UNCERTAIN", "SET", "k", "late")
		s.expect(slow, time.Second, "late", "GET", "k")
		speedUp()
		s.expectService(time.Second, slow)
	})
}

func TestAClientBlockedOnALaggingNodeGetsItsElement(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		slow := s.followers[0]
		var popped []<-chan cluster.Reply
		for _, timeout := range []string{"0", "20", "9000000000000"} {
			popped = append(popped, s.background(slow, "BLPOP", "queue", timeout))
		}
		s.sleep(time.Second)
		s.links(only(s.lead), only(slow), simnet.Link{BytesPerSecond: 100_000})
		s.expect(s.lead, time.Second, "OK", large(1_500_000)...)
		s.expect(s.lead, time.Second, "3", "RPUSH", "queue", "job", "job", "job")
		for i := range popped {
			reply := <-popped[i]
			s.require(strings.Contains(reply.String(), "job"), "blocked client %d got %v", i, reply)
		}
	})
}

func TestAClientBlockedOnALaggingNodeIsAnsweredOnceItIsCutOff(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		slow := s.followers[0]
		popped := s.background(slow, "BLPOP", "queue", "0")
		s.sleep(time.Second)
		s.links(only(s.lead), only(slow), simnet.Link{BytesPerSecond: 100_000})
		s.expect(s.lead, time.Second, "OK", large(3_000_000)...)
		s.sleep(15 * time.Second)
		s.require(len(popped) == 0, "the client has not stayed blocked")
		s.stop(s.lead, s.followers[1])
		s.require(s.await(commandTimeout+time.Second, func() bool { return len(popped) > 0 }), "the client has no answer")
		reply := <-popped
		s.require(reply.Is("UNCERTAIN"), "the blocked client got %v", reply)
	})
}

func TestAWaitOnALaggingNodeHasItsWholeTimeout(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		slow := s.followers[0]
		s.links(only(s.lead), only(slow), simnet.Link{BytesPerSecond: 100_000})
		s.expect(s.lead, time.Second, "OK", large(600_000)...)
		conn := slow.connect().conn
		defer conn.Close()
		// The wait begins after 6 s, when the commands before it are answered.
		s.require(conn.Send([]string{"SET", "a", "b"}, []string{"WAIT", "0", "0"}, []string{"BLPOP", "queue", "20"}) == nil, "cannot send")
		s.sleep(6800 * time.Millisecond)
		s.expect(s.lead, time.Second, "OK", large(1_750_000)...)
		s.sleep(15 * time.Second)
		s.expect(s.lead, time.Second, "1", "RPUSH", "queue", "job")
		var reply cluster.Reply
		for range 3 {
			reply, _ = conn.Receive()
		}
		s.require(reply.String() == "[queue job]", "the blocked client got %v", reply)
	})
}

func TestAWaitWithATimeoutEndsOnALaggingNode(t *testing.T) {
	for name, lag := range map[string]func(s script, slow *machine){
		"slow link": func(s script, slow *machine) {
			s.links(only(s.lead), only(slow), simnet.Link{BytesPerSecond: 100_000})
			s.expect(s.lead, time.Second, "OK", large(3_000_000)...)
		},
		"slow disk": func(s script, slow *machine) {
			s.disks(only(slow), func(h *hardware) { h.syncTime = 1800 * time.Millisecond })
			for range 1000 {
				s.expect(s.lead, time.Second, "OK", "SET", "k", "v")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				slow := s.followers[0]
				s.require(s.lead.do("LOCK.ACQUIRE", "lock", "holder", "600000").Int() > 0, "the lock is not held")
				var waits sync.WaitGroup
				for command, want := range map[string]string{
					"BLPOP queue 2": "-UNCERTAIN",
					"LOCK.ACQUIRE lock waiter 1000 WAIT 2000": "-UNCERTAIN",
					"XREAD BLOCK 2000 STREAMS stream $":       "-UNAVAILABLE",
				} {
					waits.Go(func() { s.expect(slow, 10*time.Second, want, strings.Fields(command)...) })
				}
				s.sleep(100 * time.Millisecond)
				lag(s, slow)
				waits.Wait()
			})
		})
	}
}

func TestALeaderDoesNotCountALaggingNodeAsServed(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.links(only(s.lead), s.followers[:1], simnet.Link{BytesPerSecond: 100_000})
		s.links(s.followers[1:], only(s.lead), simnet.Link{NoCalls: true})
		s.expect(s.lead, time.Second, "OK", large(5_000_000)...)
		s.expectService(10*time.Second, s.followers...)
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
	for each, limit := range map[time.Duration]time.Duration{200 * time.Millisecond: 10 * time.Second, 700 * time.Millisecond: time.Minute, 1800 * time.Millisecond: 3 * time.Minute} {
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

func TestALostPreVoteDoesNotCostAStretchedElection(t *testing.T) {
	for lostFor := 100 * time.Millisecond; lostFor < 6*time.Second; lostFor += 1200 * time.Millisecond {
		t.Run(lostFor.String(), func(t *testing.T) {
			play(t, setup{founders: 2}, func(s script) {
				behind := s.followers[0]
				restart := s.stop(behind)
				s.expect(s.lead, answerTime, "-UNCERTAIN", "SET", "k", "v")
				speedUp := s.disks(only(s.lead), func(h *hardware) { h.syncTime = time.Second })
				passVotes := s.links(only(s.lead), only(behind), simnet.Link{LostKind: voteCall})
				restart()
				s.require(s.awaitLog("votes are slow: giving elections more time", 5*time.Second) == s.lead, "no election was stretched")
				passCalls := s.links(only(s.lead), only(behind), simnet.Link{ResetChance: 1})
				speedUp()
				passVotes()
				s.sleep(10 * time.Second)
				s.await(time.Minute, func() bool { return s.awaitLog("pre-voting for self", time.Second) == s.lead })
				s.sleep(lostFor)
				passCalls()
				s.expectService(time.Second, s.lead, behind)
			})
		})
	}
}

func TestElectionsRegainTheirPaceWithTheCandidatesDisk(t *testing.T) {
	play(t, setup{founders: 2}, func(s script) {
		behind := s.followers[0]
		restart := s.stop(behind)
		s.expect(s.lead, answerTime, "-UNCERTAIN", "SET", "k", "v")
		speedUp := s.disks(only(s.lead), func(h *hardware) { h.syncTime = time.Second })
		s.links(only(s.lead), only(behind), simnet.Link{LostKind: voteCall})
		restart()
		s.require(s.awaitLog("votes are slow: giving elections more time", 5*time.Second) == s.lead, "no election was stretched")
		speedUp()
		s.require(s.awaitLog("voting for self", 15*time.Second) == s.lead, "it has not stood again")
		s.require(s.awaitLog("voting for self", 1500*time.Millisecond) == s.lead, "a quick vote has not ended the stretch")
	})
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

func TestASlowLeaderYieldsWithoutReportsFromAll(t *testing.T) {
	for name, hide := range map[string]func(script){
		"a link is cut":    func(s script) { s.links(s.followers[1:], only(s.lead), simnet.Link{Cut: true}) },
		"surveys are lost": func(s script) { s.links(only(s.lead), s.followers, simnet.Link{LostKind: surveyCall}) },
	} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{founders: 3}, func(s script) {
				hide(s)
				s.disks(only(s.lead), func(h *hardware) { h.syncTime = 1800 * time.Millisecond })
				for began := time.Now(); time.Since(began) < 8*time.Second && s.ctx.Err() == nil; s.sleep(10 * time.Millisecond) {
					s.expect(s.followers[0], 4*time.Second, "OK", "SET", "k", "v")
				}
				s.expectSteady(s.followers[1], "OK", "SET", "k", "v")
			})
		})
	}
}

func TestASlowLeaderStaysIfTheOthersNeedIt(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.stop(s.followers[1])
		s.disks(only(s.lead), func(h *hardware) { h.syncTime = 1800 * time.Millisecond })
		term := s.status(s.lead).Term
		for range 30 {
			s.expect(s.followers[0], 4*time.Second, "OK", "SET", "k", "v")
		}
		s.require(s.status(s.lead).Term == term, "leadership does not stay")
	})
}

func TestOrdersToALeaderWithAStalledDiskAreAnswered(t *testing.T) {
	play(t, setup{founders: 5}, func(s script) {
		s.disks(only(s.lead), func(h *hardware) { h.syncTime = time.Hour })
		gone := s.followers[3].name
		var orders []chan error
		for _, via := range only(s.lead, s.lead, s.followers[0], s.followers[1]) {
			node, outcome := ask(s.world, via.node), make(chan error, 1)
			s.workers.Go(func() { outcome <- node.RemoveMember(gone) })
			orders = append(orders, outcome)
		}
		s.sleep(answerBound)
		for i, outcome := range orders {
			s.require(len(outcome) > 0, "order %d has no answer", i)
		}
	})
}

// Each order makes the node that the other one removes the leader.
func TestTwoRemovalsDoNotPassLeadershipBackAndForth(t *testing.T) {
	play(t, setup{founders: 2}, func(s script) {
		outcomes := make(chan error, 2)
		for _, gone := range only(s.lead, s.followers[0]) {
			node := ask(s.world, gone.node)
			s.workers.Go(func() { outcomes <- node.RemoveMember(gone.name) })
			s.sleep(time.Millisecond)
		}
		s.require(s.await(2*commandTimeout, func() bool { return len(outcomes) == 2 }), "an order has no answer")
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
		other := s.followers[0]
		// The order passes its own quorum check, and then waits for a survey.
		s.links(only(s.lead), only(other), simnet.Link{LostKind: surveyCall})
		removal := s.background(s.lead, "REDOUBT", "REMOVE", other.name)
		s.sleep(100 * time.Millisecond)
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

func TestACopyFromBeforeANodeJoinedIsNoticed(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		m := s.machines[3]
		reconnect := s.links(only(m), s.machines, simnet.Link{Refused: true})
		s.locked(func() {
			m.wanted = true
			s.applyConditions()
		})
		s.sleep(50 * time.Millisecond)
		older, id := m.disk.Clone(), s.status(m).ID
		reconnect()
		s.sleep(5 * time.Second)
		s.join(m)
		s.expectService(time.Second, m)
		s.locked(func() {
			m.wasSetBack = true
			m.replaceDisk(older)
		})
		s.require(id != "" && s.await(5*time.Second, func() bool { return s.status(m).ID != id && s.status(m).ID != "" }), "it has not noticed")
		s.expectService(promptBound, m)
	})
}

func TestASnapshotFromADeposedLeaderDoesNotHoldUpAVoter(t *testing.T) {
	play(t, setup{founders: 3, ballast: true}, func(s script) {
		behind := s.followers[0]
		restart := s.stop(behind)
		s.sleep(3 * time.Second)
		s.compactLog(s.lead)
		s.links(only(s.lead), only(behind), simnet.Link{BytesPerSecond: 50_000})
		restart()
		s.sleep(4 * time.Second)
		s.require(s.status(behind).AppliedIndex == 0, "it needs no snapshot")
		s.links(s.followers, only(s.lead), simnet.Link{NoCalls: true})
		s.expectService(promptBound, s.followers...)
	})
}

func TestALeaderThatCannotCommitItsFirstEntryIsReplaced(t *testing.T) {
	play(t, setup{founders: 5}, func(s script) {
		behind, stalled, good := s.followers[:2], s.followers[2], s.followers[3]
		s.links(only(s.lead), behind, simnet.Link{MaxPacketBytes: 1400})
		s.expect(s.lead, time.Second, "OK", large(2000)...)
		s.sleep(time.Second)
		s.disks(only(stalled), func(h *hardware) { h.syncTime = stall })
		// The leader restarts, and is the only one that can win.
		end := s.links(only(good, stalled), s.machines, simnet.Link{NoCalls: true})
		s.stop(s.lead)()
		s.require(s.awaitLog(electionWon, 20*time.Second) == s.lead, "it is not elected again")
		end()
		s.expectService(promptBound, good)
	})
}

func TestALeaderThatNobodyCouldReplaceStays(t *testing.T) {
	t.Run("and serves its own clients", func(t *testing.T) {
		play(t, setup{founders: 3}, func(s script) {
			restart := s.stop(s.followers[1])
			s.links(s.followers, only(s.lead), simnet.Link{NoCalls: true})
			s.expectSteady(s.lead, "OK", "SET", "k", "v")
			restart()
			s.expectService(5*time.Second, s.followers...)
		})
	})
	t.Run("and serves reads", func(t *testing.T) {
		play(t, setup{founders: 3}, func(s script) {
			s.stop(s.followers[1])
			end := s.links(only(s.lead), s.followers, simnet.Link{MaxPacketBytes: 1400})
			s.expect(s.lead, answerTime, "-UNCERTAIN", large(2000)...)
			s.expect(s.lead, answerTime, "-UNAVAILABLE", "SET", "k", "v")
			s.expect(s.lead, answerTime, "-UNAVAILABLE", "REDOUBT", "REMOVE", s.followers[1].name)
			s.expectSteady(s.lead, "1", "GET", canaryKey)
			end()
			s.expectService(5*time.Second, s.lead, s.followers[0])
		})
	})
}

// A follower probes a leader that hangs up, by calling it and hanging up.
func TestTwoNodesThatHaveFollowedEachOtherDoNotProbeForEver(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		s.expect(s.lead, time.Second, "OK", "REDOUBT", "TRANSFER", s.followers[0].name)
		end := s.links(s.machines, s.machines, simnet.Link{ResetChance: 1})
		s.sleep(200 * time.Millisecond)
		end()
		s.sleep(time.Second)
		before := s.lead.dials.Load()
		s.sleep(time.Second)
		s.require(s.lead.dials.Load() == before, "%d new connections in a second", s.lead.dials.Load()-before)
	})
}
