package raftnode

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// retryPause separates attempts on a leader that is not ready or not reachable.
const retryPause = 5 * time.Millisecond

// leaderView is who this node believes to lead. Its context ends when that changes.
type leaderView struct {
	peer.Node // the ID is empty if nobody does
	term      uint64
	ctx       context.Context
	cancel    context.CancelFunc
}

func newLeaderView(parent context.Context, leader peer.Node, term uint64) *leaderView {
	v := &leaderView{Node: leader, term: term}
	v.ctx, v.cancel = context.WithCancel(parent)
	return v
}

func (n *Node) watchLeader() {
	changes := make(chan raft.Observation, 1)
	observer := raft.NewObserver(changes, false, func(o *raft.Observation) bool {
		switch o.Data.(type) {
		case raft.LeaderObservation, raft.RaftState:
			return true
		}
		return false
	})
	n.raft.RegisterObserver(observer)
	defer n.raft.DeregisterObserver(observer)
	for applied := uint64(0); ; {
		n.refreshLeader()
		select {
		case <-changes:
		case <-time.After(n.untilPulse()): // a new term under the same leader need not be observed
			n.store.Log.TrimCache(applied) // a follower that still lacks those reads from disk
			applied = n.fsm.Applied()
		case <-n.ctx.Done():
			return
		}
	}
}

func (n *Node) refreshLeader() {
	addr, id := n.raft.LeaderWithID()
	leader, term, old := peer.Node{ID: string(id), Addr: string(addr)}, n.raft.CurrentTerm(), n.leader.Load()
	if leader == old.Node && (term == old.term || id == "") {
		return
	}
	view := newLeaderView(n.ctx, leader, term)
	n.leader.Store(view)
	old.cancel()
	if id == "" {
		n.logger.Info("no leader", "term", term)
		return
	}
	n.meters.countElection(term)
	n.logger.Info("new leader", "leader", nameOf(id), "term", term)
	if leader.ID == n.id {
		n.workers.Go(func() { n.lead(view) })
	}
}

// leads reports whether this node is Raft's leader in term. Only a quorum can
// say whether it still is the cluster's.
func (n *Node) leads(term uint64) bool {
	return n.raft.State() == raft.Leader && n.raft.CurrentTerm() == term
}

func (n *Node) members() []raft.Server { return n.raft.GetConfiguration().Configuration().Servers }

func (n *Node) votersBut(id string) []raft.Server {
	return slices.DeleteFunc(slices.Clone(n.members()), func(s raft.Server) bool { return s.Suffrage != raft.Voter || string(s.ID) == id })
}

func peerOf(s raft.Server) peer.Node { return peer.Node{ID: string(s.ID), Addr: string(s.Address)} }
