package membership

import (
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// This file is a shard's side of membership. Its leader makes its members equal to those of
// group 0, one change at a time. Each change follows from the two lists alone, so any later
// leader carries on.

// The orders that group 0's leader gives a shard's. Their Name is a server ID, or empty.
const (
	// actionAlign makes all changes that can be made, and fails if that member's is not among them.
	actionAlign = "align"
	// actionSpare does so too, but fails if the shard has no quorum without that member.
	actionSpare = "spare"
)

// Control tells a shard the members of group 0.
type Control interface {
	// Latest returns them as this node knows them, which may be out of date or never be committed.
	Latest() []raft.Server
	// Committed returns a committed membership that is no older than the call.
	Committed() ([]raft.Server, error)
}

// A step is one change of a shard's members.
type step struct {
	kind   stepKind
	member raft.Server
}

type stepKind int

const (
	noStep stepKind = iota
	addressStep
	promoteStep
	demoteStep
	dropStep
)

// nextStep returns a safe change that takes the members that a shard has towards those that it
// should have. Votes are given before any is taken. applied is the leader's index.
func nextStep(have, want []raft.Server, reports survey.Reports, applied uint64) step {
	for _, s := range want {
		id := string(s.ID)
		holder := slices.IndexFunc(have, func(other raft.Server) bool { return other.Address == s.Address })
		switch {
		case holder < 0:
			return step{addressStep, s}
		case have[holder].ID != s.ID: // Raft allows no address twice
			return step{addressStep, raft.Server{ID: have[holder].ID, Address: movedAddress(have[holder])}}
		case s.Suffrage == raft.Voter && !roster.Votes(have, id) && roster.CaughtUp(reports[id].AppliedIndex, applied):
			return step{promoteStep, s}
		}
	}
	for _, s := range have {
		switch id := string(s.ID); {
		case checkRemoval(have, s, reports) != nil:
		case roster.Index(want, id) < 0:
			return step{dropStep, s}
		case s.Suffrage == raft.Voter && !roster.Votes(want, id):
			return step{demoteStep, s}
		}
	}
	return step{}
}

// FollowControl is for the leader of a shard to call now and then, with its latest reports.
// It costs nothing while there is no change to make.
func (a *Admin) FollowControl(reports survey.Reports) {
	if a.Control != nil && nextStep(a.Replica.Members(), a.Control.Latest(), reports, a.FSM.Applied()).kind != noStep {
		_, _ = a.AnswerOrder(Order{Action: actionAlign}) // the next call tries again
	}
}

// obeyControl runs under mu. Group 0's members are read under it too, so once an order is
// answered, no change follows that rests on an older list.
func (a *Admin) obeyControl(leader Leader, order Order) error {
	want, err := a.Control.Committed()
	if err != nil {
		return fmt.Errorf("its leader, %s, cannot learn the cluster's members", roster.NameOf(a.Replica.ID))
	}
	reports, err := a.align(leader, want)
	if err != nil {
		return err
	}
	id, have := order.Name, a.Replica.Members()
	i := roster.Index(have, id)
	switch {
	case order.Action == actionSpare && i >= 0:
		return checkRemoval(have, have[i], reports)
	case order.Action == actionSpare:
	case (i >= 0) != (roster.Index(want, id) >= 0) || roster.Votes(have, id) != roster.Votes(want, id):
		return fmt.Errorf("%s is behind, or too few voters are reachable", roster.NameOf(id))
	}
	return nil
}

// align takes steps while there are any, and returns the reports after the last.
func (a *Admin) align(leader Leader, want []raft.Server) (reports survey.Reports, err error) {
	for err == nil {
		reports = leader.Survey(nil)
		next := nextStep(a.Replica.Members(), want, reports, a.FSM.Applied())
		if next.kind == noStep {
			break
		}
		err = a.take(leader, next)
	}
	return reports, err
}

func (a *Admin) take(leader Leader, next step) error {
	s := next.member
	switch {
	case !leader.Leads(): // in a later term, the list that the step rests on may be out of date
		return consensus.ErrNotLeader
	case next.kind == addressStep:
		a.Logger.Info("adding a member, or its new address", "name", roster.NameOf(s.ID), "addr", s.Address)
		return a.setAddress(leader, s.ID, s.Address)
	case next.kind == promoteStep:
		return a.promote(leader, s)
	case a.Replica.IsSelf(s): // the successor takes this step
		if err := leader.HandOver(""); err != nil {
			return err
		}
		return consensus.ErrNotLeader
	case next.kind == demoteStep:
		return a.demote(leader, s)
	}
	return a.drop(leader, s)
}
