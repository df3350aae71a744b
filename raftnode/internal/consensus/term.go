package consensus

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// Term is one term in which this node leads. It admits proposals to the log, and
// knows how each follower is faring.
type Term struct {
	Replica *Replica
	Number  uint64
	Began   time.Time

	ctx      context.Context
	clock    *timing.Clock
	timeouts timing.Timeouts

	flow      atomic.Pointer[flow] // never nil
	proposing atomic.Int64         // proposals admitted and not yet resolved
	held      atomic.Bool          // proposals are refused
	lastHeard sync.Map             // server ID to the time of its latest read or proposal
}

// flow lasts for as long as the leader's entries reach a majority.
type flow struct {
	ctx      context.Context
	obstruct context.CancelCauseFunc
}

// NewTerm returns the term of a view in which the replica leads. clock stamps its entries.
func NewTerm(replica *Replica, view *View, clock *timing.Clock, timeouts timing.Timeouts) *Term {
	t := &Term{Replica: replica, Number: view.Term, Began: time.Now(), ctx: view.Ctx, clock: clock, timeouts: timeouts}
	t.SetObstructed(false)
	return t
}

// Context ends with the term.
func (t *Term) Context() context.Context { return t.ctx }

// Leads reports whether this node is still Raft's leader in the term. Only a quorum
// can say whether it still is the group's.
func (t *Term) Leads() bool {
	return t.Replica.Raft.State() == raft.Leader && t.Replica.Raft.CurrentTerm() == t.Number
}

// Commit stamps p with the time, commits it, and returns its index. Any error but
// ErrNotLeader and ErrCutOff leaves open whether it will be committed.
func (t *Term) Commit(p fsm.Proposal) (index uint64, err error) {
	t.proposing.Add(1)
	defer t.proposing.Add(-1)
	if t.held.Load() {
		return 0, ErrNotLeader
	}
	index, err = t.Replicate(func() raft.IndexFuture { return t.Replica.Raft.Apply(p.Stamp(t.clock.Now()), t.timeouts.PeerSilence()) })
	if errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrEnqueueTimeout) {
		return 0, ErrNotLeader
	}
	return index, err
}

// Replicate waits for the entry that add appends, unless the term is obstructed.
func (t *Term) Replicate(add func() raft.IndexFuture) (index uint64, err error) {
	f := t.flow.Load()
	if f.obstructed() {
		return 0, ErrCutOff
	}
	future := add()
	if err := Resolve(f.ctx, future); err != nil {
		return 0, err
	}
	return future.Index(), nil
}

// HoldProposals sets whether Commit refuses new proposals, as a hand-over needs.
func (t *Term) HoldProposals(held bool) { t.held.Store(held) }

// Proposing reports whether any call of Commit is under way.
func (t *Term) Proposing() bool { return t.proposing.Load() > 0 }

// SetObstructed says whether entries have stopped reaching a majority. If so, proposals
// that wait fail with ErrObstructed, and new ones with ErrCutOff.
func (t *Term) SetObstructed(obstructed bool) {
	switch f := t.flow.Load(); {
	case obstructed:
		f.obstruct(ErrObstructed)
	case f == nil || f.ctx.Err() != nil:
		ctx, obstruct := context.WithCancelCause(t.ctx)
		t.flow.Store(&flow{ctx, obstruct})
	}
}

// Obstructed returns what SetObstructed last said.
func (t *Term) Obstructed() bool { return t.flow.Load().obstructed() }

func (f *flow) obstructed() bool { return errors.Is(context.Cause(f.ctx), ErrObstructed) }

// Progress returns how far replication to a follower has got in this term.
func (t *Term) Progress(id string) transport.Progress {
	return t.Replica.Transport.Progress(t.Number, id)
}

// Answers reports whether a follower has answered a heartbeat lately, or has had no time to.
func (t *Term) Answers(id string) bool {
	return min(time.Since(t.Progress(id).LastSeen), time.Since(t.Began)) < t.timeouts.Trouble()
}

// CutOff reports whether entries have stopped reaching a follower. An attempt that
// has gone on for long without failing is making progress.
func (t *Term) CutOff(id string) bool {
	p := t.Progress(id)
	return p.FailingUntil.Sub(p.FailingFrom) >= t.timeouts.Trouble() && time.Since(p.FailingUntil) < 2*t.timeouts.PeerSilence()
}

// HeardFrom notes that a node has just asked for a read index or proposed a batch.
func (t *Term) HeardFrom(id string) { t.lastHeard.Store(id, time.Now()) }

// HeardWithin reports whether HeardFrom was called for a node in the last d.
func (t *Term) HeardWithin(id string, d time.Duration) bool {
	at, ok := t.lastHeard.Load(id)
	return ok && time.Since(at.(time.Time)) < d
}

// Silence returns the time since HeardFrom was called for the node with that origin,
// or else since the term began.
func (t *Term) Silence(origin uint64) time.Duration {
	last := t.Began
	for id, at := range t.lastHeard.Range {
		if roster.OriginOf(id.(string)) == origin {
			last = at.(time.Time)
		}
	}
	return time.Since(last)
}
