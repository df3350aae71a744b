package group

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// lateVoterPause spares a voter whose answer was not needed the next few rounds. If
// the others fall silent, that is the most it adds to a read.
const lateVoterPause = 3 * time.Millisecond

// confirmations proves that a leader still leads, which Raft's VerifyLeader does
// not: that counts answers to messages sent before the call, and non-voters'.
//
// Each confirmation takes the next round number. A voter confirms a round by answering
// a message sent after the round began, from a term no later than ours. A later
// leader needs the votes of a majority, one of which would have said so.
type confirmations struct {
	term  *consensus.Term
	link  *peer.Link
	spawn func(func())

	mu      sync.Mutex
	round   uint64
	voters  map[string]*voter
	waiting []confirmation
}

type voter struct {
	node      peer.Node
	confirmed uint64 // the latest round
	wanted    timing.Signal
}

type confirmation struct {
	round uint64
	asker string
	done  chan struct{}
}

// confirm returns nil if no later leader had been elected when it was called.
// asker, if not empty, is a node that counts as having confirmed already.
func (c *confirmations) confirm(asker string) error {
	members := c.term.Replica.Members()
	c.mu.Lock()
	c.round++
	wanted := confirmation{c.round, asker, make(chan struct{})}
	if c.confirmed(members, wanted) {
		c.mu.Unlock()
		return nil
	}
	c.waiting = append(c.waiting, wanted)
	c.askVoters(members)
	c.mu.Unlock()
	select {
	case <-wanted.done:
		return nil
	case <-c.term.Context().Done():
		return consensus.ErrNotLeader
	}
}

// review holds the waiting confirmations against the membership, which may have changed.
func (c *confirmations) review() {
	members := c.term.Replica.Members()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.releaseConfirmed(members)
	if len(c.waiting) > 0 {
		c.askVoters(members)
	}
}

// askVoters wakes each other voter's goroutine, which it starts at the first use. It runs under mu.
func (c *confirmations) askVoters(members []raft.Server) {
	for _, s := range members {
		if s.Suffrage != raft.Voter || c.term.Replica.IsSelf(s) {
			continue
		}
		v := c.voters[string(s.ID)]
		if v == nil {
			added := &voter{wanted: timing.NewSignal()}
			c.voters[string(s.ID)], v = added, added
			c.spawn(func() { c.ask(added) })
		}
		v.node = roster.PeerOf(s)
		v.wanted.Notify()
	}
}

// releaseConfirmed runs under mu.
func (c *confirmations) releaseConfirmed(members []raft.Server) {
	c.waiting = slices.DeleteFunc(c.waiting, func(wanted confirmation) bool {
		ok := c.confirmed(members, wanted)
		if ok {
			close(wanted.done)
		}
		return ok
	})
}

// confirmed runs under mu.
func (c *confirmations) confirmed(members []raft.Server, wanted confirmation) bool {
	return c.term.Leads() && roster.Majority(members, func(id string) bool {
		v := c.voters[id]
		return id == c.term.Replica.ID || id == wanted.asker || v != nil && v.confirmed >= wanted.round
	})
}

// ask keeps one message in flight to a voter while any confirmation waits, so a single
// round trip serves all that came before it.
func (c *confirmations) ask(v *voter) {
	ctx := c.term.Context()
	for {
		select {
		case <-v.wanted:
		case <-ctx.Done():
			return
		}
		c.mu.Lock()
		round, node, needed := c.round, v.node, len(c.waiting) > 0
		c.mu.Unlock()
		if !needed {
			continue
		}
		reply, err := c.link.Call(ctx, node, peer.Confirm, nil)
		r := wire.NewReader(reply)
		theirTerm := r.Uint()
		if err != nil || r.Close() != nil || theirTerm > c.term.Number {
			timing.Pause(ctx, 4*timing.RetryPause)
			v.wanted.Notify()
			continue
		}
		members := c.term.Replica.Members()
		c.mu.Lock()
		late := c.confirmed(members, confirmation{round: round})
		v.confirmed = round
		c.releaseConfirmed(members)
		c.mu.Unlock()
		if late {
			timing.Pause(ctx, lateVoterPause)
		}
	}
}
