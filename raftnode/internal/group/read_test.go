package group

import (
	"testing"
	"time"
)

func TestReadsSeeEveryWriteAndWriteNothing(t *testing.T) {
	c := newCluster(t, 3)
	for _, n := range c.nodes {
		c.expect(n.write("SET k "+n.name), "+OK") // after which its first batch is in the log too
		for _, reader := range c.nodes {
			c.expect(reader.read(FromLeader, "GET k"), "$2 "+n.name)
			c.expect(reader.read(FromHere, "GET k"), "$2 "+n.name)
		}
	}
	before := c.nodes[0].replica.Raft.LastIndex()
	for _, n := range c.nodes {
		c.expect(n.read(FromLeader, "EXISTS k"), ":1")
	}
	if after := c.nodes[0].replica.Raft.LastIndex(); after != before {
		t.Errorf("reads took the log from %d to %d", before, after)
	}
}

func (n *testNode) waitingChecks() (count int, round uint64) {
	c := n.leadership.current().confirmations
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting), c.round
}

// VerifyLeader would take the delayed answers for a quorum.
func TestAnswersToEarlierMessagesConfirmNoRead(t *testing.T) {
	c := newCluster(t, 3)
	old, next := c.nodes[0], c.nodes[1]
	c.expect(next.write("SET k old"), "+OK")
	delayed := []gate{{"n1", "n2", true}, {"n1", "n3", true}}
	c.connect(old, c.nodes[1])
	c.connect(old, c.nodes[2])
	c.set(true, delayed...)
	deposed := old.leadership.current()
	early := background(func() string { return outcome(deposed.confirmations.confirm(""), func() string { return "confirmed" }) })
	c.eventually("both answers are on their way", func() bool { return c.heldAt(delayed[0]) > 2 && c.heldAt(delayed[1]) > 2 })
	c.isolate(old)
	c.elect(next)
	c.expect(next.write("SET k new"), "+OK")

	_, round := old.waitingChecks()
	read := background(func() string { return old.read(FromLeader, "GET k") })
	c.eventually("the read awaits a quorum", func() bool { _, now := old.waitingChecks(); return now > round })
	answered := func() uint64 {
		deposed.confirmations.mu.Lock()
		defer deposed.confirmations.mu.Unlock()
		return deposed.confirmations.voters[next.host.ID].confirmed
	}
	before := answered()
	c.set(false, delayed...)
	c.eventually("the answer has arrived", func() bool { return answered() > before })
	select {
	case got := <-read:
		t.Fatalf("a deposed leader read %q", got)
	case <-time.After(200 * time.Millisecond):
	}
	c.heal()
	<-early
	c.expect(<-read, "$3 new")
}

func TestNonVotersConfirmNoRead(t *testing.T) {
	c := newCluster(t, 3, func(t *tuning) { t.CommandTimeout = time.Second })
	leader, extra := c.nodes[0], c.addNode()
	extra.join = []string{leader.addr}
	extra.change = func(config *nodeConfig) { config.NonVoter = true }
	extra.open(extra.listen())
	c.eventually("it has joined", func() bool { return extra.host.Identity.Load().Joined })
	c.isolate(c.nodes[1])
	c.isolate(c.nodes[2])
	term := leader.leadership.current()
	confirmed := background(func() string {
		return outcome(term.confirmations.confirm(extra.host.ID), func() string { return "confirmed" })
	})
	c.expect(leader.read(FromLeader, "GET k"), "UNAVAILABLE")
	if len(confirmed) > 0 {
		t.Error("a non-voter's word made a quorum")
	}
}

// After a restart the FSM is empty until a leader commits, and the new leader's
// first entry is one that the FSM never sees.
func TestNothingIsServedBeforeTheLogIsReplayed(t *testing.T) {
	c := newCluster(t, 3)
	for range 50 {
		c.nodes[0].write("INCR n")
	}
	c.expect(c.nodes[1].read(FromHere, "GET n"), "$2 50")
	for _, n := range c.nodes {
		n.restart()
	}
	var reads []<-chan string
	for _, n := range c.nodes {
		c.expect(n.read(Stale, "GET n"), "$-1")
		reads = append(reads, background(func() string { return n.read(FromHere, "GET n") }))
	}
	c.elect(c.nodes[1])
	for _, read := range reads {
		c.expect(<-read, "$2 50")
	}
}

func TestKeysExpireThroughTheLogAndThenItRests(t *testing.T) {
	c := newCluster(t, 3)
	for _, n := range c.nodes {
		c.expect(n.write("SET k v PX 30"), "+OK")
	}
	c.eventually("a follower has dropped the key", func() bool { return c.nodes[2].read(Stale, "DBSIZE") == ":0" })
	before := c.nodes[0].replica.Raft.LastIndex()
	time.Sleep(3 * c.nodes[0].timeouts.Pulse())
	if after := c.nodes[0].replica.Raft.LastIndex(); after != before {
		t.Errorf("an idle cluster took the log from %d to %d", before, after)
	}
}
