// Package membership founds a cluster, and changes who is in a group: joining, new
// addresses, promotion and removal.
//
// A cluster is founded only when every listed node has said that it has none. A node
// joins without a vote, and gets one when it has caught up. No removal is made that would
// lose the quorum, and a removed node stops instead of joining again.
//
// A Joiner is a node's own side, and belongs to the goroutine in Joiner.Run. An Admin is
// the leader's side, and is safe for concurrent use. It makes one change at a time, on a
// goroutine that holds Admin.mu throughout. That is the first lock in the group's order:
// a change surveys, proposes and hands over under it.
//
// Nodes join and leave group 0, and the members of each shard follow: see shards.go and align.go.
// A change of group 0 waits for the shards' Admins, never the other way round.
package membership

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// maxLeadersAsked bounds an order. Removing the leader moves leadership, so two such
// orders could pass it back and forth for ever.
const maxLeadersAsked = 5

// Leader is a term in which this node serves as leader.
type Leader struct {
	*consensus.Term
	// Confirm returns nil if no later leader had been elected when it was called.
	Confirm func() error
	// Survey asks all members for their reports.
	Survey func(enough func(survey.Reports) bool) survey.Reports
	// HandOver makes the named voter the leader, or the fittest if name is "".
	HandOver func(name string) error
}

// Admin changes a group's members and leader.
type Admin struct {
	Replica *consensus.Replica
	FSM     *fsm.FSM
	Link    *peer.Link
	Quorum  *quorum.Watch
	Gather  survey.Gather
	// Serving returns the term in which this node leads, or consensus.ErrNotLeader.
	Serving func() (Leader, error)
	// Level returns the cluster's feature level.
	Level func() uint64
	// Shards returns this node's Admins of the shards, in order. There are none unless this is group 0.
	Shards func() ([]*Admin, error)
	// Control is nil unless this is a shard.
	Control Control
	// Go starts a goroutine that the group waits for when it stops.
	Go       func(func())
	Timeouts timing.Timeouts
	Logger   *slog.Logger

	mu waitlock.Mutex // orders changes
}

// Order is an operator's order to the leader.
type Order struct {
	Action string `json:"action"`
	Name   string `json:"name"`
}

// Remove removes a member, unless that would lose the quorum.
func (a *Admin) Remove(name string) error { return a.send(Order{"remove", name}) }

// Promote gives a non-voter that has caught up a vote.
func (a *Admin) Promote(name string) error { return a.send(Order{"promote", name}) }

// Transfer makes the named voter the leader, or any other if name is "".
func (a *Admin) Transfer(name string) error { return a.send(Order{"transfer", name}) }

// Exclusively runs f while no member can join or be removed.
func (a *Admin) Exclusively(f func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f()
}

// send gives an order to one leader after another, for as long as it has had no effect.
func (a *Admin) send(order Order) error {
	termsAsked := map[uint64]bool{}
	for arrival := time.Now(); !a.Quorum.Overdue(arrival); {
		view, err := a.Replica.Leader(), consensus.ErrNotLeader
		if view.ID != "" {
			termsAsked[view.Term] = true
		}
		if len(termsAsked) > maxLeadersAsked {
			return errors.New("the leader keeps changing, so the change was not made: try again")
		}
		if view.ID == a.Replica.ID {
			_, err = a.AnswerOrder(order)
		} else if view.ID != "" {
			// Not the view's context: a transfer ends that by succeeding.
			err = a.Link.CallJSON(a.Replica.Ctx, view.Node, peer.Administer, order, new(struct{}))
			if err != nil && !consensus.HadNoEffect(err) && !errors.As(err, new(peer.Refusal)) {
				return fmt.Errorf("the leader, %s, did not answer, so the change may or may not take effect: %w", roster.NameOf(view.ID), err)
			}
		}
		if !consensus.HadNoEffect(err) {
			return err
		}
		timing.Pause(view.Ctx, 4*timing.RetryPause)
	}
	return quorum.ErrUnavailable
}

// AnswerOrder carries out an order, if this node leads.
func (a *Admin) AnswerOrder(order Order) (done struct{}, err error) {
	leader, err := a.Serving()
	if err != nil {
		return done, err
	}
	if leader.Obstructed() {
		return done, quorum.ErrUnavailable
	}
	return inTurn(a, leader, func() (struct{}, error) { return done, a.obey(leader, order) })
}

// inTurn runs a change of members or of leader once the earlier ones are over and this
// node is known to lead. It gives up as a command does: while the disk is stalled, Raft
// cannot even end the term.
func inTurn[T any](a *Admin, leader Leader, change func() (T, error)) (reply T, err error) {
	type outcome struct {
		reply T
		err   error
	}
	var abandoned atomic.Bool
	defer abandoned.Store(true)
	done := make(chan outcome, 1)
	a.Go(func() {
		a.Exclusively(func() {
			o := outcome{err: leader.Confirm()}
			if o.err == nil && !abandoned.Load() {
				o.reply, o.err = change()
			}
			done <- o
		})
	})
	o, ok := quorum.Await(a.Quorum, time.Now(), done)
	if !ok {
		return reply, errors.New("the leader has lost its quorum, so the change may or may not take effect")
	}
	return o.reply, o.err
}

func (a *Admin) obey(leader Leader, order Order) error {
	if a.Control != nil && (order.Action == actionAlign || order.Action == actionSpare) {
		return a.obeyControl(leader, order)
	}
	members := a.Replica.Members()
	i := slices.IndexFunc(members, func(s raft.Server) bool { return roster.NameOf(s.ID) == order.Name })
	switch {
	case order.Action == "transfer" && order.Name == "":
		return leader.HandOver("")
	case i < 0:
		return fmt.Errorf("no member is called %.64q", order.Name)
	case order.Action == "transfer" && a.Replica.IsSelf(members[i]):
		return nil
	case order.Action == "transfer":
		return leader.HandOver(order.Name)
	case order.Action == "promote":
		return a.promoteIfFit(leader, members[i])
	case order.Action != "remove":
		return fmt.Errorf("unknown action %.64q", order.Action)
	}
	reports := leader.Survey(nil)
	if !a.Replica.IsSelf(members[i]) {
		return a.remove(leader, members[i], reports)
	}
	// The successor removes this node, when the caller asks again.
	if err := a.checkRemovalEverywhere(members[i], reports); err != nil {
		return err
	}
	if err := leader.HandOver(""); err != nil {
		return err
	}
	return consensus.ErrNotLeader
}

func (a *Admin) promoteIfFit(leader Leader, s raft.Server) error {
	r, reachable := leader.Survey(nil)[string(s.ID)]
	switch {
	case s.Suffrage == raft.Voter:
		return nil
	case !reachable:
		return fmt.Errorf("%s is unreachable: with a vote, it would count against the quorum", roster.NameOf(s.ID))
	case !roster.CaughtUp(r.AppliedIndex, a.FSM.Applied()):
		return fmt.Errorf("%s has not caught up: it has applied entry %d of %d", roster.NameOf(s.ID), r.AppliedIndex, a.FSM.Applied())
	}
	if err := a.checkCaughtUpInShards(r); err != nil {
		return err
	}
	if err := a.promote(leader, s); err != nil {
		return err
	}
	return a.awaitShards(s, "has a vote")
}

func (a *Admin) promote(leader Leader, s raft.Server) error {
	a.Logger.Info("promoting a member to voter", "name", roster.NameOf(s.ID))
	_, err := leader.Replicate(func() raft.IndexFuture { return a.Replica.Raft.AddVoter(s.ID, s.Address, 0, a.Timeouts.PeerSilence()) })
	return err
}

// setAddress adds a non-voter. Of a node that is already a member, it changes only the address.
func (a *Admin) setAddress(leader Leader, id raft.ServerID, addr raft.ServerAddress) error {
	defer a.Replica.Transport.Readdress(roster.PeerOf(raft.Server{ID: id, Address: addr}))()
	_, err := leader.Replicate(func() raft.IndexFuture { return a.Replica.Raft.AddNonvoter(id, addr, 0, a.Timeouts.PeerSilence()) })
	return err
}

func checkRemoval(members []raft.Server, gone raft.Server, reports survey.Reports) error {
	rest := slices.DeleteFunc(slices.Clone(members), func(s raft.Server) bool { return s.ID == gone.ID })
	if !roster.Majority(rest, reports.Has) {
		return fmt.Errorf("removing %s would lose the quorum: too few of the other voters are reachable", roster.NameOf(gone.ID))
	}
	return nil
}

func (a *Admin) remove(leader Leader, s raft.Server, reports survey.Reports) error {
	if err := a.checkRemovalEverywhere(s, reports); err != nil {
		return err
	}
	if err := a.takeVotesInShards(leader, s); err != nil {
		return err
	}
	if err := a.drop(leader, s); err != nil {
		return err
	}
	return a.awaitShards(s, "is removed")
}

func (a *Admin) demote(leader Leader, s raft.Server) error {
	a.Logger.Info("taking a member's vote", "name", roster.NameOf(s.ID))
	_, err := leader.Replicate(func() raft.IndexFuture { return a.Replica.Raft.DemoteVoter(s.ID, 0, a.Timeouts.PeerSilence()) })
	return err
}

func (a *Admin) drop(leader Leader, s raft.Server) error {
	a.Logger.Info("removing a member", "id", s.ID)
	_, err := leader.Replicate(func() raft.IndexFuture { return a.Replica.Raft.RemoveServer(s.ID, 0, a.Timeouts.PeerSilence()) })
	if err != nil {
		return fmt.Errorf("the removal of %s may or may not take effect: %w", roster.NameOf(s.ID), err)
	}
	return nil
}
