package group

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// The election timeout is longer than the test may take.
func TestADeadLeaderIsReplacedInOneElectionWithoutATimeout(t *testing.T) {
	c := newCluster(t, 5, func(t *tuning) { t.ElectionTimeout = 10 * patience })
	leader, followers := c.nodes[0], c.nodes[1:]
	for _, n := range followers {
		c.expect(n.write("SET k v"), "+OK")
	}
	c.eventually("no entry is on its way", func() bool {
		return !slices.ContainsFunc(followers, func(n *testNode) bool { return n.replica.Raft.LastIndex() < leader.replica.Raft.LastIndex() })
	})
	term := leader.Status().Term
	_ = leader.host.Config.Listener.(gatedListener).TCPListener.Close()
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
		contact := n.replica.Transport.LastContact()
		n.succession.NoteRefusal(contact)
		if n.succession.IsHeir(contact) {
			t.Errorf("%s would stand alone", n.name)
		}
		n.succession.NoteRefusal(nil)
	}
}

func TestANodeThatHasJustVotedEncouragesNoSecondCandidate(t *testing.T) {
	c := newCluster(t, 3)
	old, first, second := c.nodes[0], c.nodes[1], c.nodes[2]
	c.set(true, gate{from: first.name, to: old.name}, gate{from: first.name, to: second.name})
	term := first.replica.Raft.CurrentTerm() + 1
	_, _ = first.replica.Transport.Campaign()
	c.eventually("it stands", func() bool { return first.replica.Raft.CurrentTerm() == term })
	granted := func(term uint64) string {
		req, resp := raft.RequestPreVoteRequest{Term: term}, raft.RequestPreVoteResponse{}
		req.LastLogIndex, req.LastLogTerm = first.store.LastEntry()
		err := second.replica.Transport.RequestPreVote(raft.ServerID(first.host.ID), raft.ServerAddress(first.addr), &req, &resp)
		return fmt.Sprint(resp.Granted, err)
	}
	c.expect(granted(term), "false <nil>")
	c.expect(granted(term+1), "true <nil>")

	// A node that never hears of that election has no other way into its term.
	first.pace.NoteOwnVote(time.Now().Add(-c.tuning.ElectionTimeout), 0)
	c.expect(granted(term), "true <nil>")
}

func TestALeaderThatIsElectedAgainAtOnceServes(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	for i := range 20 {
		for range 3 {
			term := n.replica.Raft.CurrentTerm()
			_, _ = n.replica.Transport.Campaign()
			c.eventually("it has won", func() bool { return n.replica.Raft.CurrentTerm() > term && n.Status().Role == "leader" })
		}
		c.expect(n.write("INCR n"), fmt.Sprint(":", i+1))
	}
}

func TestATermThatHasEndedTakesNoLaterOnesPlace(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	old := n.leadership.current()
	_, _ = n.replica.Transport.Campaign()
	c.eventually("the next term serves", func() bool { now, err := n.leadership.serving(); return err == nil && now != old })
	n.leadership.publish(old) // as its goroutine would, had it been held up until now
	if _, err := n.leadership.serving(); err != nil {
		t.Error(err)
	}
}

// Raft leaves a node that was told to stand a candidate even once another has won the term,
// and it then refuses every vote in that leader's name, for good if the leader dies.
func TestACandidateThatHasHeardOfALeaderStillVotes(t *testing.T) {
	c := newCluster(t, 3)
	old, loser, winner := c.nodes[0], c.nodes[1], c.nodes[2]
	c.set(true, gate{from: "n2", to: "n1"}, gate{from: "n2", to: "n3"})
	term := loser.replica.Raft.CurrentTerm() + 1
	_, _ = loser.replica.Transport.Campaign()
	c.eventually("it stands", func() bool { return loser.replica.Raft.CurrentTerm() == term })
	_, _ = winner.replica.Transport.Campaign()
	c.eventually("it hears of the winner", func() bool { return loser.Status().Leader == winner.name })
	c.expect(loser.Status().Role, "candidate")
	c.set(true, gate{from: "n3", to: "n2"})

	request := raft.RequestPreVoteRequest{Term: term + 1, LastLogIndex: 1000, LastLogTerm: term}
	c.eventually("it grants a pre-vote", func() bool {
		var response raft.RequestPreVoteResponse
		return old.replica.Transport.RequestPreVote(raft.ServerID(loser.host.ID), raft.ServerAddress(loser.addr), &request, &response) == nil && response.Granted
	})
}
