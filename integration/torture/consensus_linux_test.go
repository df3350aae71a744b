package torture

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
	"github.com/redoubt-kv/redoubt/integration/internal/faultnet"
)

// Each test here is a way in which another replicated store has failed.

func TestAPushThroughAFollowerIsAppliedOnce(t *testing.T) {
	s := newScript(t, patient())
	_, followers := s.roles()
	s.expect(followers[0], "RPUSH list x", "1")
	s.expectEverywhere("LRANGE list 0 -1", "[x]")
}

func TestAReadRightAfterAnElectionSeesEveryWrite(t *testing.T) {
	s := newScript(t, patient())
	for n := range 3 {
		leader, followers := s.roles()
		s.expect(leader, "INCR n", strconv.Itoa(n+1))
		leader.Kill() // likely before it has told anyone of the commit
		plain, local := s.send(s.dial(followers[0]), "GET n"), s.send(s.dial(followers[1]), "READONLY", "GET n")
		s.expectReplies(plain, strconv.Itoa(n+1))
		s.expectReplies(local, "OK", strconv.Itoa(n+1))
		must(t, leader.Start())
	}
}

func TestACounterNeverFallsWhileAllNodesRestart(t *testing.T) {
	s := newScript(t, patient("--snapshot-entries", "25"))
	for round := 1; round <= 3; round++ {
		s.count(s.Nodes()[0], 10)
		cluster.Kill(s.Nodes()...)
		var pollers sync.WaitGroup
		for _, n := range s.Nodes() {
			must(t, n.Launch())
			pollers.Go(func() {
				// The first connection is made before the node has loaded anything.
				var got cluster.Reply
				err := cluster.Eventually(func() (err error) { got, err = n.Do("GET", "n"); return err })
				if err != nil || got.Int() != int64(10*round) {
					t.Errorf("%s answered %v (%v), want %d", n.Name, got, err, 10*round)
				}
			})
		}
		pollers.Wait()
	}
}

func TestAnIsolatedLeaderCannotShrinkItsQuorum(t *testing.T) {
	s := newScript(t, cluster.Config{})
	leader, followers := s.roles()
	s.isolate(leader)
	var orders []*cluster.Conn
	for _, command := range []string{"REDOUBT REMOVE " + followers[0].Name, "REDOUBT REMOVE " + followers[1].Name, "SET k minority"} {
		orders = append(orders, s.send(s.dial(leader), command))
	}
	for i, conn := range orders {
		if r := s.receive(conn); r.Err() == nil {
			t.Errorf("order %d succeeded without a quorum", i)
		}
	}
	s.expect(s.successor(leader), "SET k majority GET", "(nil)")
	s.expectEverywhere("EXISTS k", "1") // healing also waits for three voters
}

func TestLoadThroughFollowersCausesNoElection(t *testing.T) {
	const electionTimeout = 1500 * time.Millisecond
	s := newScript(t, patient("--election-timeout", electionTimeout.String()))
	leader, followers := s.roles()
	term, end := s.info(leader)["raft_term"], time.Now().Add(3*electionTimeout)
	pipeline := slices.Repeat([][]string{{"SET", "k", strings.Repeat("v", 1000)}, {"GET", "k"}}, 50)
	var clients sync.WaitGroup
	for i := range 16 {
		conn := s.dial(followers[i%2])
		clients.Go(func() {
			for time.Now().Before(end) {
				replies, err := conn.Pipeline(pipeline...)
				if err != nil || slices.ContainsFunc(replies, func(r cluster.Reply) bool { return r.Err() != nil }) {
					t.Errorf("a pipeline failed: %v, %.200v", err, fmt.Sprint(replies))
					return
				}
			}
		})
	}
	clients.Wait()
	for _, n := range s.Nodes() {
		if got := s.info(n)["raft_term"]; got != term {
			t.Errorf("%s went from term %s to %s", n.Name, term, got)
		}
	}
}

func TestUnavailableNeverGoesWithAnAppliedWrite(t *testing.T) {
	t.Parallel()
	p := aimed(t, 3, 2*time.Second, "delay", "isolate leader")
	p.cluster.Flags, p.workloads = []string{"--command-timeout", "300ms"}, []string{"list", "spop", "queue"}
	if r := pass(t, p); r.unavailable == 0 || r.open == 0 {
		t.Errorf("the round should have met both errors:\n%v", r)
	}
}

func TestRepliesMatchRequestsWhenTheLeaderIsLostInATransaction(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	conn := s.send(s.dial(followers[0]), "MULTI", "INCR n")
	s.expectReplies(conn, "OK", "QUEUED")
	leader.Pause()
	s.send(conn, "INCR n", "EXEC", "MULTI", "INCR n", "DISCARD", "MULTI", "INCR n", "ECHO a", "EXEC", "GET n", "MULTI", "INCR n")
	leader.Kill()
	s.expectReplies(conn, "QUEUED", "[1 2]", "OK", "QUEUED", "OK", "OK", "QUEUED", "QUEUED", "[3 a]", "3", "OK", "QUEUED")
	followers[1].Kill()
	s.expectReplies(s.send(conn, "INCR n", "DISCARD", "ECHO b"), "QUEUED", "OK", "b")
	s.expectEverywhere("GET n", "3")
}

func TestMembersAreReplacedAmidPartitions(t *testing.T) {
	t.Parallel()
	p := aimed(t, 4, 1500*time.Millisecond, "bridge", "replace member", "split")
	p.cluster, p.workloads = cluster.Config{Size: 5, Flags: []string{"--snapshot-entries", "50"}}, []string{"list", "counter"}
	pass(t, p)
}

func TestPowerLossAtEachStepOfASnapshotLeavesNoGap(t *testing.T) {
	onEachStore(t, losePowerInSnapshots)
}

func losePowerInSnapshots(t *testing.T, s script) {
	_, err := s.Join()
	must(t, err)
	_, followers := s.roles()
	n, total := followers[0], 0
	steps := []faultdisk.Fault{{Suffix: "meta.json"}, {Suffix: "meta.crc.tmp"}, {Suffix: "state.bin"}, {Suffix: "snapshots"}}
	if s.bolt { // the syncs of the log's compaction
		steps = append(steps, faultdisk.Fault{Suffix: "log.db"}, faultdisk.Fault{Suffix: "log.db", Spare: 1})
	} else {
		steps = append(steps, faultdisk.Fault{Suffix: "/log"}, faultdisk.Fault{Suffix: "/log"})
	}
	for i, step := range steps {
		s.expect(n, "SAVE", "OK")
		s.count(n, 40)
		total += 40
		s.stall(n, step, func() { s.send(s.dial(n), "SAVE") })
		must(t, s.cutPower([]float64{0, 0.5}[i%2], n), n.Start())
		s.expectReplies(s.send(s.dial(n), "READONLY", "GET n"), "OK", strconv.Itoa(total))
	}
	// Restart, snapshot, restart: the membership is in no log any more.
	for range 2 {
		for _, n := range s.Nodes() {
			s.expect(n, "SAVE", "OK")
		}
		must(t, s.cutPower(0, s.Nodes()...))
		s.expectEverywhere("GET n", strconv.Itoa(total))
	}
}

func TestPowerLossWhileAConflictingTailIsCutLosesNothing(t *testing.T) {
	onEachStore(t, losePowerInACut, "--election-timeout", "1s")
}

func losePowerInACut(t *testing.T, s script) {
	var want []string
	// The syncs of the cut, and of the append after it.
	steps := []faultdisk.Fault{{Suffix: ".mark"}, {Suffix: "/log"}, {Suffix: ".seg"}}
	if s.bolt {
		steps = []faultdisk.Fault{{Suffix: "log.db"}, {Suffix: "log.db", Spare: 1}, {Suffix: "log.db", Spare: 2}, {Suffix: "log.db", Spare: 3}}
	}
	for spare, step := range steps {
		old, _ := s.roles()
		s.isolateWithStaleTail(old)
		next := s.successor(old)
		want = append(want, strconv.Itoa(spare))
		s.expect(next, fmt.Sprint("RPUSH list ", spare), strconv.Itoa(len(want)))
		old.Kill() // or it would send its write again
		logged := len(old.Log())
		must(t, old.Start())
		s.stall(old, step, func() {
			s.net.Heal()
			s.count(next, 3)
		})
		if !strings.Contains(old.Log()[logged:], "clearing log suffix") {
			t.Fatalf("%s stalled in a sync that is no part of a cut", old.Name)
		}
		must(t, s.cutPower(0.5, old))
		s.expectEverywhere("LRANGE list 0 -1", fmt.Sprint(want))
	}
}

// isolateWithStaleTail has the leader store a write that no follower gets, and cuts it off.
// Small messages pass until then, so it cannot lose its term before the write arrives.
func (s script) isolateWithStaleTail(leader *cluster.Node) {
	s.t.Helper()
	s.link([]*cluster.Node{leader}, s.Others(leader), faultnet.Link{Requests: faultnet.Flow{HoldOver: packetBytes}})
	value := rand.Text() + strings.Repeat("x", packetBytes) // no earlier tail is mistaken for it
	s.send(s.dial(leader), "RPUSH list "+value)
	s.eventually(func() error {
		pattern := "group-0/log/*.seg"
		if s.bolt {
			pattern = "group-0/log.db"
		}
		if data, err := os.ReadFile(s.newest(leader, pattern)); !bytes.Contains(data, []byte(value)) {
			return errors.Join(fmt.Errorf("%s has not stored the write", leader.Name), err)
		}
		return nil
	})
	s.isolate(leader)
}

func TestNothingIsCommittedWhileOnlyOneFollowerHasSyncedIt(t *testing.T) {
	s := newScript(t, patient("--election-timeout", "1s", "--digest-interval", "1h")) // or a check point may meet the stalls
	leader, followers := s.roles()
	s.expect(leader, "SET k old", "OK")
	followers[1].Kill()
	// The follower is sent the entry while the leader syncs, and answers.
	s.stall(followers[0], faultdisk.Fault{Suffix: ".seg"}, func() {
		s.stall(leader, faultdisk.Fault{Suffix: ".seg"}, func() { s.send(s.dial(leader), "SET k new") })
	})
	s.disks[followers[0]].Set(faultdisk.Fault{})
	s.awaitLog(leader, "stalled")
	for _, n := range []*cluster.Node{leader, followers[0]} {
		s.expectReplies(s.send(s.dial(n), "READONLY STALE", "GET k"), "OK", "old")
	}
	// The leader never had the entry, and the follower's log is the longest of the two.
	must(t, s.cutPower(0, leader), leader.Start())
	s.expect(leader, "GET k", "new")
	s.expectEverywhere("GET k", "new")
}

func TestADeposedLeaderServesNoStaleRead(t *testing.T) {
	for name, depose := range map[string]func(s script, leader *cluster.Node){
		"paused":   func(_ script, leader *cluster.Node) { leader.Pause() },
		"isolated": func(s script, leader *cluster.Node) { s.isolate(leader) },
		"stalled": func(s script, leader *cluster.Node) {
			s.stall(leader, faultdisk.Fault{Suffix: s.logSuffix()}, func() { s.send(s.dial(leader), "SET other x") })
			s.isolate(leader)
		},
		// Answers from before the election reach it after the read does.
		"answered late": func(s script, leader *cluster.Node) {
			s.link([]*cluster.Node{leader}, s.Others(leader), faultnet.Link{Replies: faultnet.Flow{Hold: true}})
			s.send(s.dial(leader), "GET k")
			leader.Pause()
		},
	} {
		t.Run(name, func(t *testing.T) {
			config := cluster.Config{}
			if name == "stalled" { // see strand
				config = withBolt(config)
			}
			s := newScript(t, config)
			old, _ := s.roles()
			s.expect(old, "SET k stale", "OK")
			plain, local := s.dial(old), s.send(s.dial(old), "READONLY")
			s.expectReplies(local, "OK")
			depose(s, old)
			s.expect(s.successor(old), "SET k fresh", "OK")
			s.send(plain, "GET k")
			s.send(local, "GET k")
			old.Resume()
			if name == "answered late" {
				s.net.Heal()
			}
			for _, conn := range []*cluster.Conn{plain, local} {
				if r := s.receive(conn); r.Text != "fresh" && !r.Is("UNAVAILABLE") {
					t.Errorf("the old leader answered %v", r)
				}
			}
		})
	}
}

func TestASingleNodeKeepsAWriteThroughPowerLoss(t *testing.T) {
	config := patient()
	config.Size = 1
	s := newScript(t, config)
	n := s.Nodes()[0]
	for i := range 5 {
		s.expect(n, "INCR n", strconv.Itoa(i+1))
		must(t, s.cutPower(0, n), n.Start())
	}
	s.expect(n, "GET n", "5")
}

func TestDigestsAreEqualAfterKillsAndAJoinBySnapshot(t *testing.T) {
	t.Parallel()
	p := aimed(t, 3, 600*time.Millisecond, "kill one", "replace member")
	p.cluster.Flags = []string{"--snapshot-entries", "10"}
	pass(t, p)
}

func TestANodeThatJoinsBySnapshotHasWhatRDBHasNoPlaceFor(t *testing.T) {
	s := newScript(t, patient("--snapshot-entries", "10"))
	leader, _ := s.roles()
	s.expect(leader, "CONFIG SET hash-max-listpack-entries 7", "OK")
	s.expect(leader, "ACL SETUSER app on >secret ~app:* +@read", "OK")
	sha := s.do(leader, "SCRIPT LOAD return(7)").Text
	s.count(leader, 150)
	joined, err := s.Join()
	must(t, err)
	s.awaitLog(joined, "loaded a snapshot")
	s.expectEverywhere("CONFIG GET hash-max-listpack-entries", "[hash-max-listpack-entries 7]")
	s.expect(joined, "EVALSHA "+sha+" 0", "7")
	s.expect(joined, "AUTH app secret", "OK")
}
