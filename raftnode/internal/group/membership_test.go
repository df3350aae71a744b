package group

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

func TestAWipedNodeReturnsAsANewMember(t *testing.T) {
	c := newCluster(t, 3)
	leader, wiped := c.nodes[0], c.nodes[2]
	c.expect(wiped.write("SET k v"), "+OK")
	before := wiped.Status()
	wiped.restart(func() { _ = os.RemoveAll(wiped.dir) })
	c.eventually("it has joined", wiped.votes)
	c.expect(wiped.read(FromHere, "GET k"), "$1 v")
	if after := wiped.Status(); after.ID == before.ID || after.Cluster != before.Cluster || leader.Status().Members != 3 {
		t.Errorf("was %+v, is %+v", before, after)
	}
}

func TestAWipedFirstNodeRejoinsTheClusterThatGrewFromIt(t *testing.T) {
	c := newCluster(t, 1)
	first := c.nodes[0]
	for range 2 {
		n := c.addNode()
		n.join = []string{first.addr}
		n.open(n.listen())
		c.eventually("it has joined", n.votes)
	}
	c.expect(first.write("SET k v"), "+OK")
	c.settle()
	first.restart(func() {
		_ = os.RemoveAll(first.dir)
		c.elect(c.nodes[1])
	})
	c.expect(first.read(FromHere, "GET k"), "$1 v")
}

func TestASnapshotCanFollowAMembershipChange(t *testing.T) {
	c := newCluster(t, 3)
	for _, n := range c.nodes {
		c.expect(n.write("DEL k"), ":0")
	}
	leader := c.nodes[0]
	err := c.nodes[1].Admin.Remove("n3")
	applied := leader.FSM.Applied() // another entry follows when n3 asks whether it was removed
	if err := errors.Join(err, leader.Snapshots.Take()); err != nil {
		t.Fatal(err)
	}
	if s := leader.Status(); s.SnapshotIndex < applied || s.Voters != 2 {
		t.Errorf("%+v", s)
	}
	// Raft need not tell it. It asks once it has no leader, which a restart brings about
	// sooner than this cluster's election timeout.
	c.nodes[2].restart()
	c.eventually("the removed node stops", func() bool { return errors.Is(c.nodes[2].host.Err(), membership.ErrRemoved) })
}

func TestAFounderRemovedWhileDownStopsAlsoIfItNeverServed(t *testing.T) {
	c := newCluster(t, 3, func(t *tuning) { t.CommandTimeout = 2 * time.Second })
	removed := c.nodes[2]
	logger := removed.logger
	removed.restart(func() {
		st, err := store.Open(vfs.OS, removed.dir, removed.name, store.Segments, logger)
		if err != nil {
			t.Fatal(err)
		}
		identity := st.Identity()
		identity.Joined = false
		if err := errors.Join(st.SetIdentity(identity), st.Close(), c.nodes[0].Admin.Remove("n3")); err != nil {
			t.Fatal(err)
		}
		c.set(true, gate{from: "n1", to: "n3"}) // or an append that is on its way could tell it
	})
	c.eventually("it stops", func() bool { return errors.Is(removed.host.Err(), membership.ErrRemoved) })
}

func TestAnOrderWhoseAnswerIsLostSaysThatItMayTakeEffect(t *testing.T) {
	c := newCluster(t, 3)
	leader, asked := c.nodes[0], c.nodes[1]
	c.connect(asked, leader)
	c.set(true, gate{"n2", "n1", true})
	reply := background(func() string { return fmt.Sprint(asked.Admin.Remove("n3")) })
	c.eventually("it has taken effect", func() bool { return len(asked.replica.Members()) == 2 })
	leader.host.Network.Close()
	if got := <-reply; !strings.HasPrefix(got, "the leader, n1, did not answer, so the change may or may not take effect") {
		t.Error(got)
	}
}

func TestAnIsolatedNodeDoesNotRaiseTheTerm(t *testing.T) {
	c := newCluster(t, 3)
	lonely := c.nodes[2]
	c.expect(lonely.write("DEL k"), ":0")
	term := lonely.replica.Raft.CurrentTerm()
	lonely.restart(func() {
		c.isolate(lonely)
		c.tuning.ElectionTimeout = 20 * time.Millisecond
	})
	c.eventually("it has asked for votes often", func() bool { return c.heldAt(gate{from: "n3", to: "n1"}) > 10 })
	c.expect(fmt.Sprint(lonely.replica.Raft.CurrentTerm()), fmt.Sprint(term))
}

func TestOnlyTheLeaderCanOrderAnElection(t *testing.T) {
	c := newCluster(t, 3)
	from, to := c.nodes[1], c.nodes[2]
	c.expect(to.write("DEL k"), ":0")
	err := from.link.CallJSON(context.Background(), peer.Node{ID: to.host.ID, Addr: to.addr}, peer.TimeoutNow, to.replica.Raft.CurrentTerm(), new(struct{}))
	c.expect(fmt.Sprint(err), "only the current leader can hand over")
}

// Raft's own transfer can stay in progress, refusing writes, until a restart.
func TestAFailedHandOverLeavesTheLeaderWorking(t *testing.T) {
	c := newCluster(t, 3)
	leader := c.nodes[0]
	c.expect(c.nodes[1].write("DEL n"), ":0")
	// With an append held up, the successor never catches up.
	c.expect(c.nodes[2].write("DEL n"), ":0")
	term, appends := leader.leadership.current(), gate{"n1", "n3", true}
	c.set(true, appends)
	c.expect(leader.write("INCR n"), ":1")
	successor := leader.replica.Members()[2]
	for range 3 {
		if err := term.handover.To(successor, 20*time.Millisecond); err == nil || !strings.Contains(err.Error(), "did not catch up") {
			t.Fatalf("hand-over to a lagging node: %v", err)
		}
	}
	c.expect(leader.write("INCR n"), ":2")
	c.heal()
	if err := leader.Admin.Transfer("n3"); err != nil {
		t.Fatal(err)
	}
	c.expect(leader.write("INCR n")+" "+leader.Status().Leader, ":3 n3")
}

func TestLeavingHandsOverWithoutLosingAWrite(t *testing.T) {
	c := newCluster(t, 3)
	leader, follower := c.nodes[0], c.nodes[1]
	last := background(func() (reply string) {
		for range 100 {
			reply = follower.write("INCR n")
		}
		return reply
	})
	c.eventually("writes flow", func() bool { return leader.read(Stale, "EXISTS n") == ":1" })
	leader.host.Leave()
	leader.Abdicate()
	if s := leader.Status(); s.Leader == "" || s.Leader == s.Name {
		t.Errorf("the leader is %q", s.Leader)
	}
	c.expect(<-last, ":100")
}
