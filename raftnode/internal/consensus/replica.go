// Package consensus is a node's handle on one running hashicorp/raft group: who the
// members are, who leads, and, while this node does, the way into the log.
//
// Every wait ends with a context, although Raft's futures may never resolve. An error
// says whether a proposal can still be committed: see HadNoEffect.
//
// One goroutine calls RefreshLeader. All else is safe from any goroutine, and the
// package takes no lock.
package consensus

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// A leader's errors. Other nodes know them by their texts.
var (
	// ErrNotLeader is certain: what was asked did not happen, and will not.
	ErrNotLeader = errors.New("not the leader")
	// ErrCutOff is as certain as ErrNotLeader.
	ErrCutOff = errors.New("the leader's entries do not reach this node")
	// ErrObstructed leaves open whether a proposal will be committed.
	ErrObstructed = errors.New("the leader's entries do not reach a majority")
)

// HadNoEffect reports whether a call to the leader failed before it did anything.
func HadNoEffect(err error) bool {
	return errors.Is(err, peer.ErrNotSent) || isOrReports(err, ErrNotLeader) || isOrReports(err, ErrCutOff)
}

// Stuck reports whether a call to the leader failed because messages have not been
// getting through. After any other failure the next attempt may be slow, and succeed.
func Stuck(err error) bool {
	return peer.TimedOut(err) || isOrReports(err, ErrCutOff) || isOrReports(err, ErrObstructed)
}

// isOrReports reports whether err is target, or another node's report of it.
func isOrReports(err, target error) bool {
	return errors.Is(err, target) || errors.Is(err, peer.Refusal(target.Error()))
}

// View is who a node believes to lead.
type View struct {
	peer.Node // the ID is empty if nobody does
	Term      uint64
	// Ctx ends when the node believes otherwise, or the group stops.
	Ctx    context.Context
	cancel context.CancelFunc
}

func newView(parent context.Context, leader peer.Node, term uint64) *View {
	v := &View{Node: leader, Term: term}
	v.Ctx, v.cancel = context.WithCancel(parent)
	return v
}

// Replica is this node as a member of one group.
type Replica struct {
	// ID is this node's server ID.
	ID string
	// Ctx ends when the group stops.
	Ctx context.Context
	// Transport and then Raft are set once, while the group starts. What Raft calls
	// during its own start must not use Raft.
	Transport *transport.Transport
	Raft      *raft.Raft

	view atomic.Pointer[View] // never nil
}

// NewReplica returns a replica that knows no leader.
func NewReplica(ctx context.Context, id string) *Replica {
	r := &Replica{ID: id, Ctx: ctx}
	r.view.Store(newView(ctx, peer.Node{}, 0))
	return r
}

// Leader returns the current view.
func (r *Replica) Leader() *View { return r.view.Load() }

// Observe returns a channel that receives when the leader may have changed, until stop.
func (r *Replica) Observe() (changes <-chan raft.Observation, stop func()) {
	observed := make(chan raft.Observation, 1)
	observer := raft.NewObserver(observed, false, func(o *raft.Observation) bool {
		switch o.Data.(type) {
		case raft.LeaderObservation, raft.RaftState:
			return true
		}
		return false
	})
	r.Raft.RegisterObserver(observer)
	return observed, func() { r.Raft.DeregisterObserver(observer) }
}

// RefreshLeader brings the view up to date with Raft. It returns the new one, or nil if
// the old one still holds.
func (r *Replica) RefreshLeader() *View {
	addr, id := r.Raft.LeaderWithID()
	leader, term, old := peer.Node{ID: string(id), Addr: string(addr)}, r.Raft.CurrentTerm(), r.Leader()
	if leader == old.Node && (term == old.Term || id == "") {
		return nil
	}
	view := newView(r.Ctx, leader, term)
	r.view.Store(view)
	old.cancel()
	return view
}

// Members returns the latest membership, committed or not. The caller must not change it.
func (r *Replica) Members() []raft.Server { return r.Raft.GetConfiguration().Configuration().Servers }

// OtherVoters returns the voters apart from this node.
func (r *Replica) OtherVoters() []raft.Server { return roster.VotersBut(r.Members(), r.ID) }

// IsSelf reports whether s is this node.
func (r *Replica) IsSelf(s raft.Server) bool { return string(s.ID) == r.ID }

// Resolve waits for a Raft future, which may never resolve once Raft has stopped.
func Resolve(ctx context.Context, future raft.Future) error {
	outcome := make(chan error, 1)
	go func() { outcome <- future.Error() }()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// CommandIn returns what the FSM is given of an entry, which is nil for Raft's own.
func CommandIn(entry *raft.Log) []byte {
	if entry.Type != raft.LogCommand {
		return nil
	}
	return entry.Data
}
