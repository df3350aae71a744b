package raftnode

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// lateVoterPause spares a voter whose answer was not needed the next few rounds. If
// the others fall silent, that is the most it adds to a read.
const lateVoterPause = 3 * time.Millisecond

// confirmations proves that a leader still leads, which Raft's VerifyLeader does
// not: that counts answers to messages sent before the call, and non-voters'.
//
// Each check takes the next round number. A voter confirms a round by answering a
// message sent after the round began, from a term no later than ours. A later
// leader needs the votes of a majority, one of which would have said so.
type confirmations struct {
	mu      sync.Mutex
	round   uint64
	voters  map[string]*voter
	waiting []confirmation
}

type voter struct {
	node      peer.Node
	confirmed uint64
	wanted    chan struct{}
}

type confirmation struct {
	round   uint64
	witness string
	done    chan struct{}
}

// confirm returns nil if no later leader had been elected when it was called.
// witness, if not empty, is a node known to have been in this term since then.
func (t *term) confirm(witness string) error {
	c, members := &t.confirmations, t.members()
	c.mu.Lock()
	c.round++
	check := confirmation{c.round, witness, make(chan struct{})}
	if t.confirmed(members, check) {
		c.mu.Unlock()
		return nil
	}
	c.waiting = append(c.waiting, check)
	t.askVoters(members)
	c.mu.Unlock()
	select {
	case <-check.done:
		return nil
	case <-t.ctx.Done():
		return errNotLeader
	}
}

// reviewConfirmations holds the waiting checks against the membership, which may have changed.
func (t *term) reviewConfirmations() {
	c, members := &t.confirmations, t.members()
	c.mu.Lock()
	defer c.mu.Unlock()
	t.releaseConfirmed(members)
	if len(c.waiting) > 0 {
		t.askVoters(members)
	}
}

func (t *term) askVoters(members []raft.Server) {
	for _, s := range members {
		if s.Suffrage == raft.Voter && string(s.ID) != t.id {
			signal(t.voterFor(peerOf(s)).wanted)
		}
	}
}

func (t *term) releaseConfirmed(members []raft.Server) {
	c := &t.confirmations
	c.waiting = slices.DeleteFunc(c.waiting, func(check confirmation) bool {
		ok := t.confirmed(members, check)
		if ok {
			close(check.done)
		}
		return ok
	})
}

func (t *term) confirmed(members []raft.Server, check confirmation) bool {
	return t.leads(t.number) && transport.Majority(members, func(id string) bool {
		v := t.confirmations.voters[id]
		return id == t.id || id == check.witness || v != nil && v.confirmed >= check.round
	})
}

func (t *term) voterFor(node peer.Node) *voter {
	c := &t.confirmations
	v := c.voters[node.ID]
	if v == nil {
		if c.voters == nil {
			c.voters = map[string]*voter{}
		}
		v = &voter{wanted: make(chan struct{}, 1)}
		c.voters[node.ID] = v
		t.workers.Go(func() { t.ask(v) })
	}
	v.node = node
	return v
}

// ask keeps one message in flight to a voter while any check waits, so a single
// round trip serves all the checks that came before it.
func (t *term) ask(v *voter) {
	c := &t.confirmations
	for {
		select {
		case <-v.wanted:
		case <-t.ctx.Done():
			return
		}
		c.mu.Lock()
		round, node, needed := c.round, v.node, len(c.waiting) > 0
		c.mu.Unlock()
		if !needed {
			continue
		}
		reply, err := t.network.Call(t.ctx, node, peer.Confirm, nil)
		r := wire.NewReader(reply)
		if theirs := r.Uint(); err != nil || r.Close() != nil || theirs > t.number {
			pause(t.ctx, 4*retryPause)
			signal(v.wanted)
			continue
		}
		members := t.members()
		c.mu.Lock()
		late := t.confirmed(members, confirmation{round: round})
		v.confirmed = round
		t.releaseConfirmed(members)
		c.mu.Unlock()
		if late {
			pause(t.ctx, lateVoterPause)
		}
	}
}

func (n *Node) answerConfirm() ([]byte, error) {
	if n.store.Stalled() {
		return nil, errStalled
	}
	return wire.AppendUints(nil, n.raft.CurrentTerm()), nil
}

// signal wakes the receiver of a channel with room for one.
func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
