package raftnode

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// The election timeout is longer than the test may take.
func TestADeadLeaderIsReplacedInOneElectionWithoutATimeout(t *testing.T) {
	c := newCluster(t, 5, func(tuning *Tuning) { tuning.ElectionTimeout = 10 * patience })
	leader, followers := c.nodes[0], c.nodes[1:]
	for _, n := range followers {
		c.expect(n.write("SET k v"), "+OK")
	}
	c.eventually("no entry is on its way", func() bool {
		return !slices.ContainsFunc(followers, func(n *testNode) bool { return n.raft.LastIndex() < leader.raft.LastIndex() })
	})
	term := leader.Status().Term
	_ = leader.config.Listener.(gatedListener).TCPListener.Close()
	leader.stop()
	c.expect(followers[0].write("INCR n"), ":1")
	if got := followers[0].Status().Term; got != term+1 {
		t.Errorf("the term went from %d to %d", term, got)
	}
}

func TestOneFollowerThatLostTheLeaderStartsNoElection(t *testing.T) {
	c := newCluster(t, 3)
	for _, n := range c.nodes {
		c.expect(n.write("SET k v"), "+OK")
	}
	for _, n := range c.nodes[1:] {
		contact := n.transport.LastContact()
		n.succession.refused.Store(contact)
		if n.isHeir(contact) {
			t.Errorf("%s would stand alone", n.name)
		}
		n.succession.refused.Store(nil)
	}
}

func TestANodeThatHasJustVotedEncouragesNoSecondCandidate(t *testing.T) {
	c := newCluster(t, 3)
	old, first, second := c.nodes[0], c.nodes[1], c.nodes[2]
	c.set(true, gate{from: first.name, to: old.name}, gate{from: first.name, to: second.name})
	term := first.raft.CurrentTerm() + 1
	_, _ = first.transport.Campaign()
	c.eventually("it stands", func() bool { return first.raft.CurrentTerm() == term })
	granted := func(term uint64) string {
		req, resp := raft.RequestPreVoteRequest{Term: term}, raft.RequestPreVoteResponse{}
		req.LastLogIndex, req.LastLogTerm = first.store.LastEntry()
		err := second.transport.RequestPreVote(raft.ServerID(first.id), raft.ServerAddress(first.addr), &req, &resp)
		return fmt.Sprint(resp.Granted, err)
	}
	c.expect(granted(term), "false <nil>")
	c.expect(granted(term+1), "true <nil>")

	// A node that never hears of that election has no other way into its term.
	first.elections.mu.Lock()
	first.elections.lastVote = time.Now().Add(-c.tuning.ElectionTimeout)
	first.elections.mu.Unlock()
	c.expect(granted(term), "true <nil>")
}

func TestALeaderThatIsElectedAgainAtOnceServes(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	for i := range 20 {
		for range 3 {
			term := n.raft.CurrentTerm()
			_, _ = n.transport.Campaign()
			c.eventually("it has won", func() bool { return n.raft.CurrentTerm() > term && n.Status().Role == "leader" })
		}
		c.expect(n.write("INCR n"), fmt.Sprint(":", i+1))
	}
}

func TestATermThatHasEndedTakesNoLaterOnesPlace(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	old := n.term.Load()
	_, _ = n.transport.Campaign()
	c.eventually("the next term serves", func() bool { now, err := n.serving(); return err == nil && now != old })
	old.publish() // as its goroutine would, had it been held up until now
	if _, err := n.serving(); err != nil {
		t.Error(err)
	}
}

// Raft leaves a node that was told to stand a candidate even once another has won the term,
// and it then refuses every vote in that leader's name, for good if the leader dies.
func TestACandidateThatHasHeardOfALeaderStillVotes(t *testing.T) {
	c := newCluster(t, 3)
	old, loser, winner := c.nodes[0], c.nodes[1], c.nodes[2]
	c.set(true, gate{from: "n2", to: "n1"}, gate{from: "n2", to: "n3"})
	term := loser.raft.CurrentTerm() + 1
	_, _ = loser.transport.Campaign()
	c.eventually("it stands", func() bool { return loser.raft.CurrentTerm() == term })
	_, _ = winner.transport.Campaign()
	c.eventually("it hears of the winner", func() bool { return loser.Status().Leader == winner.name })
	c.expect(loser.Status().Role, "candidate")
	c.set(true, gate{from: "n3", to: "n2"})

	request := raft.RequestPreVoteRequest{Term: term + 1, LastLogIndex: 1000, LastLogTerm: term}
	c.eventually("it grants a pre-vote", func() bool {
		var response raft.RequestPreVoteResponse
		return old.transport.RequestPreVote(raft.ServerID(loser.id), raft.ServerAddress(loser.addr), &request, &response) == nil && response.Granted
	})
}
