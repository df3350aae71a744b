package group

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
)

func TestWritesThatArriveTogetherShareAnEntry(t *testing.T) {
	c := newCluster(t, 3)
	leader, follower := c.nodes[0], c.nodes[1]
	for _, n := range c.nodes {
		c.expect(n.write("DEL n"), ":0")
	}
	before, calls := leader.replica.Raft.LastIndex(), gate{from: "n2", to: "n1"}
	c.set(true, calls)
	var clients sync.WaitGroup
	clients.Go(func() { follower.write("INCR n") })
	c.eventually("a batch is in flight", func() bool { return c.heldAt(calls) >= 2 }) // and the probe
	for range 100 {
		clients.Go(func() { follower.write("INCR n") })
	}
	c.eventually("the others wait", func() bool {
		follower.Writes.queue.mu.Lock()
		defer follower.Writes.queue.mu.Unlock()
		return len(follower.Writes.queue.waiting) == 100
	})
	c.heal()
	clients.Wait()
	c.expect(fmt.Sprint(leader.replica.Raft.LastIndex()-before, " entries, ", follower.read(FromLeader, "GET n")), "2 entries, $3 101")
}

func TestAWriteWithTimeToSpareSharesTheNextEntry(t *testing.T) {
	c := newCluster(t, 3)
	follower := c.nodes[1]
	writeBy := func(sendBy time.Time) string {
		req := fsmtest.Request("INCR n")
		req.SendBy = sendBy
		return fmt.Sprint(follower.Writes.Write(req, time.Now()), " ", fsmtest.Replies(req))
	}
	c.expect(writeBy(time.Now().Add(10*time.Millisecond)), "<nil> :1")
	spare := background(func() string { return writeBy(time.Now().Add(time.Hour)) })
	c.eventually("it waits", func() bool { return !follower.Writes.queue.empty() })
	c.expect(follower.read(FromLeader, "GET n"), "$1 1")
	c.expect(follower.write("INCR n"), ":3")
	c.expect(<-spare, "<nil> :2")
}

func TestAWriteWhoseAnswerIsLostIsAppliedOnce(t *testing.T) {
	c := newCluster(t, 3)
	old, origin, next := c.nodes[0], c.nodes[1], c.nodes[2]
	c.connect(origin, old)
	c.set(true, gate{from: "n1", to: "n2"}, gate{"n2", "n1", true})
	reply := background(func() string { return origin.write("INCR n") })
	c.eventually("it is committed", func() bool { return old.read(Stale, "GET n") == "$1 1" })
	c.isolate(old)
	c.elect(next)
	c.expect(<-reply, ":1")
	c.expect(origin.write("GET n"), "$1 1")
}

func TestWithoutAQuorumErrorsSayWhetherTheWriteMayApply(t *testing.T) {
	c := newCluster(t, 3, func(t *tuning) { t.CommandTimeout = time.Second })
	leader := c.nodes[0]
	c.eventually("a write succeeds", func() bool { return leader.write("SET k v") == "+OK" })
	c.isolate(leader)
	c.expect(leader.write("SET sent 1"), "UNCERTAIN")
	c.expect(leader.write("SET queued 1"), "UNAVAILABLE")
	c.expect(leader.read(FromLeader, "GET k"), "UNAVAILABLE")
	c.expect(leader.read(Stale, "GET k"), "$1 v")
	c.heal()
	c.eventually("a write succeeds", func() bool { return leader.write("SET k v") == "+OK" })
	c.expect(leader.read(Stale, "EXISTS queued"), ":0")
}

func TestASlowCommandOnAHealthyClusterIsNotTimedOut(t *testing.T) {
	c := newCluster(t, 3, func(t *tuning) { t.CommandTimeout = 2 * time.Second })
	c.eventually("a write succeeds", func() bool { return c.nodes[1].write("SET k v") == "+OK" })
	busy := make(chan struct{})
	go func() {
		holdState(c.nodes[1].FSM.Inspect, func() {
			close(busy)
			time.Sleep(3 * time.Second)
		})
	}()
	<-busy
	c.expect(c.nodes[1].write("INCR n"), ":1")
}

// holdState runs f while the FSM cannot apply.
func holdState[S any](inspect func(func(S)), f func()) { inspect(func(S) { f() }) }

// Raft's futures need not resolve once it has stopped.
func TestCloseFailsWaitingWrites(t *testing.T) {
	c := newCluster(t, 3)
	leader := c.nodes[0]
	c.expect(leader.write("DEL k"), ":0")
	c.set(true, gate{from: "n1", to: "n2"}, gate{from: "n1", to: "n3"})
	before, alive := leader.replica.Raft.LastIndex(), *leader
	reply := background(func() string { return alive.write("SET k v") })
	c.eventually("it is in the log", func() bool {
		return leader.leadership.current().Proposing() && leader.replica.Raft.LastIndex() > before
	})
	leader.stop()
	c.expect(<-reply, "UNCERTAIN")
}

func TestAWaiterWhoseNodeIsCutOffIsDropped(t *testing.T) {
	c := newCluster(t, 3, func(t *tuning) { t.CommandTimeout = time.Second })
	leader, follower := c.nodes[0], c.nodes[1]
	c.eventually("it blocks", func() bool { return follower.write("BLPOP q 0") == "" })
	c.eventually("the leader has applied that too", func() bool { return leader.FSM.HasClients(roster.OriginOf(follower.host.ID)) })
	c.isolate(follower)
	c.eventually("it is dropped", func() bool { return !leader.FSM.HasClients(roster.OriginOf(follower.host.ID)) })
	c.heal()
	c.eventually("its node hears so", func() bool { return slices.Contains(follower.Events(), "dropped") })
}

// Raft backs off for up to ten seconds after failed appends, so it must see none.
func TestAReturningFollowerMeetsNoBackOff(t *testing.T) {
	c := newCluster(t, 3)
	leader, follower := c.nodes[0], c.nodes[2]
	c.expect(follower.write("DEL n"), ":0")
	follower.restart(func() {
		for range 20 {
			leader.write("INCR n")
		}
	})
	c.expect(follower.read(FromHere, "GET n"), "$2 20")
	if strings.Contains(c.logged(), "failed to appendEntries") {
		t.Error("Raft saw an append fail")
	}
}
