package group

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// openSecondGroup starts group 1 on each host of c, and returns its replicas.
func (c *testCluster) openSecondGroup() []*testNode { return c.openSecondGroupOn(c.nodes) }

func (c *testCluster) openSecondGroupOn(nodes []*testNode) (replicas []*testNode) {
	var founders []peer.Node
	for _, n := range nodes {
		founders = append(founders, peer.Node{ID: n.host.ID, Addr: n.addr})
	}
	for _, n := range nodes {
		second := &testNode{cluster: c, name: n.name}
		second.openGroup(n.host, Config{Number: 1, Founders: founders})
		c.t.Cleanup(func() { noError(c.t, second.Close()) }) // runs before the hosts close
		replicas = append(replicas, second)
	}
	return replicas
}

func (c *testCluster) expectEverywhere(replicas []*testNode, command, want string) {
	c.t.Helper()
	for _, n := range replicas {
		c.expect(n.read(FromLeader, command), want)
		c.expect(n.read(FromHere, command), want)
	}
}

func TestTwoGroupsShareTheirHostsAndNothingElse(t *testing.T) {
	c := newCluster(t, 3)
	first, second := c.nodes, c.openSecondGroup()
	c.elect(second[1])

	for i := range first {
		c.expect(first[i].write("INCR n"), fmt.Sprint(":", i+1))
		c.expect(second[i].write("INCRBY n 100"), fmt.Sprint(":", 100*(i+1)))
	}
	c.expectEverywhere(first, "GET n", "$1 3")
	c.expectEverywhere(second, "GET n", "$3 300")
	for i := range first {
		a, b := first[i].Status(), second[i].Status()
		if a.ID != b.ID || a.Cluster != b.Cluster || a.PeerAddr != b.PeerAddr || a.Leader != "n1" || b.Leader != "n2" {
			t.Errorf("group 0 has %+v, and group 1 %+v", a, b)
		}
	}

	// Writes, a snapshot and an election in one group leave the other's log and term alone.
	before := first[0].Status()
	for range 20 {
		second[2].write("INCR other")
	}
	noError(t, second[0].Snapshots.Take())
	noError(t, second[0].Admin.Transfer("n3"))
	c.expect(second[0].write("GET other")+" "+second[0].Status().Leader, "$2 20 n3")
	if now := first[0].Status(); now.LastIndex != before.LastIndex || now.Term != before.Term || now.SnapshotIndex != 0 {
		t.Errorf("group 0 went from %+v to %+v", before, now)
	}
	entries, err := os.ReadDir(first[0].dir)
	noError(t, err)
	var names []string
	for _, entry := range entries {
		snapshots, _ := filepath.Glob(filepath.Join(first[0].dir, entry.Name(), "snapshots", "*"))
		names = append(names, fmt.Sprint(entry.Name(), ":", len(snapshots)))
	}
	c.expect(strings.Join(names, " "), "group-0:0 group-1:1 node.json:0")
}

func TestBothGroupsOutlastARestartOfTheirHosts(t *testing.T) {
	c := newCluster(t, 3)
	first, second := c.nodes, c.openSecondGroup()
	c.elect(second[1])
	c.expect(first[2].write("SET k zero"), "+OK")
	c.expect(second[2].write("SET k one"), "+OK")
	c.expectEverywhere(first, "GET k", "$4 zero")
	c.expectEverywhere(second, "GET k", "$3 one")
	noError(t, second[0].Snapshots.Take()) // so that one replica starts from a snapshot

	for _, n := range second {
		noError(t, n.Close())
	}
	first[0].restart(func() { first[1].restart(func() { first[2].restart() }) }) // all are down at once
	second = c.openSecondGroup()
	c.elect(longestLog(first))
	c.elect(longestLog(second))
	c.expectEverywhere(first, "GET k", "$4 zero")
	c.expectEverywhere(second, "GET k", "$3 one")
	// Both groups number their batches from the start of the host's new epoch.
	c.expect(first[2].write("APPEND k !")+second[2].write("APPEND k !"), ":5:4")
}

func longestLog(replicas []*testNode) *testNode {
	return slices.MaxFunc(replicas, func(a, b *testNode) int { return int(a.Status().LastIndex) - int(b.Status().LastIndex) })
}

func TestOneGroupStopsWhileTheOtherServes(t *testing.T) {
	for _, stopping := range []int{0, 1} {
		t.Run(fmt.Sprint("group ", stopping), func(t *testing.T) {
			c := newCluster(t, 3)
			groups := [][]*testNode{c.nodes, c.openSecondGroup()}
			c.elect(groups[1][0])
			stopped, serving := groups[stopping], groups[1-stopping]
			c.expect(stopped[2].write("SET k v"), "+OK")

			// Without one replica, the group still has a majority.
			noError(t, stopped[2].Close())
			expectQuorumLost(t, stopped[2])
			c.expect(stopped[2].write("INCR n"), "UNAVAILABLE")
			c.expect(stopped[1].write("INCR n"), ":1")
			err := stopped[1].link.Redial(t.Context(), peer.Node{ID: c.nodes[2].host.ID, Addr: c.nodes[2].addr})
			if want := fmt.Sprint("the node has no group ", stopping); err == nil || !strings.HasSuffix(err.Error(), want) {
				t.Errorf("a call to the closed group: %v", err)
			}

			noError(t, stopped[0].Close())
			noError(t, stopped[1].Close())
			for i, n := range serving {
				c.expect(n.write("INCR n"), fmt.Sprint(":", i+1))
				noError(t, n.host.Context().Err())
			}
			c.expectEverywhere(serving, "GET n", "$1 3")
		})
	}
}

func TestAHostThatFailsStopsAllItsGroups(t *testing.T) {
	c := newCluster(t, 1)
	first, second := c.nodes[0], c.openSecondGroup()[0]
	c.elect(second)
	first.host.Fail(os.ErrPermission)
	expectQuorumLost(t, first, second)
	c.expect(first.write("SET k v")+" "+second.write("SET k v"), "UNAVAILABLE UNAVAILABLE")
}

// expectQuorumLost checks that requests fail at once, and not after the command timeout.
func expectQuorumLost(t *testing.T, stopped ...*testNode) {
	t.Helper()
	for _, n := range stopped {
		select {
		case <-n.Quorum.Lost():
		default:
			t.Fatal("a stopped group still waits for its quorum")
		}
	}
}

// It would start over empty, under an ID whose votes and entries the others count on.
func TestAGroupWhoseFilesAreGoneIsRefused(t *testing.T) {
	for _, lost := range []string{"group-1", "group-1/stable.db", "group-1/log"} {
		t.Run(lost, func(t *testing.T) {
			c := newCluster(t, 1)
			n, second := c.nodes[0], c.openSecondGroup()[0]
			noError(t, second.Close())
			n.restart(func() { noError(t, os.RemoveAll(filepath.Join(n.dir, lost))) })
			_, release, err := n.host.OpenGroup(1)
			if err == nil {
				noError(t, release())
			}
			if err == nil || !strings.Contains(err.Error(), "missing or empty") {
				t.Errorf("it opens with %v", err)
			}
		})
	}
}

func TestOnlyGroupZeroRaisesTheFeatureLevel(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, func(config *nodeConfig) {
		if config.Name == "n3" {
			config.MaxFeatureLevel = 1
		}
	})
	leader := c.openSecondGroupOn(c.nodes[:2])[0]
	c.elect(leader)
	term := leader.leadership.current()
	c.eventually("both members have reported", func() bool { return len(term.survey(nil)) == 2 })
	leader.newUpkeep(term).finishUpgrade()
	c.expect(leader.write("DEL k"), ":0")
	if level := leader.FSM.Level(); level != 1 {
		t.Fatalf("group 1 is at level %d, which a node outside it cannot run", level)
	}
	c.nodes[2].change = nil
	c.nodes[2].restart()
	c.eventually("group 1 follows group 0", func() bool { return leader.FSM.Level() == fsm.NewestLevel() })
}

func TestOnlyGroupZeroSetsTheClock(t *testing.T) {
	t.Parallel()
	const skew = 1500 * time.Millisecond // which a majority would accept
	c := startCluster(t, 3, func(config *nodeConfig) {
		if config.Name == "n2" {
			config.WallClock = func() time.Time { return time.Now().Add(skew) }
		}
	})
	for _, n := range c.nodes {
		c.eventually("the clock is set", func() bool { return n.host.Clock.Offset() != 0 })
	}
	second := c.openSecondGroup()
	leader, follower := second[1], second[0]
	c.elect(leader)
	term := leader.leadership.current()
	leader.supervise(term, term.survey(nil))
	expectOnTime := func(n *testNode) {
		now := n.host.Clock.Now()
		if ahead := time.Until(time.UnixMilli(now)); ahead > skew/2 {
			t.Fatalf("the clock of %s is %v ahead of group 0's", n.name, ahead)
		}
	}
	expectOnTime(leader)

	leader.host.Clock.SetOffset(leader.host.Clock.WallOffset())
	c.expect(follower.write("DEL k"), ":0")
	_, err := follower.probe(follower.replica.Leader())
	noError(t, err)
	expectOnTime(follower)
}
