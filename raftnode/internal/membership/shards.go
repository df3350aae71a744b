package membership

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// This file is what group 0's leader does for the shards when it changes the members. Without
// shards, it does nothing.
//
// A node stops once it is out of group 0, so it must have no vote in any shard by then. It
// loses its vote in group 0 first, the shards follow, and only then is it removed. If that is
// interrupted, the node is still a member, and asks for its vote again.

// checkFits returns an error if a new member with that limit on its memory is too small for any group's data.
func (a *Admin) checkFits(limit int64) error {
	shards, err := a.Shards()
	if err != nil {
		return err
	}
	for i, shard := range shards {
		if err := shard.FSM.CheckFits(limit); err != nil {
			return fmt.Errorf("in shard %d, %w", i+1, err)
		}
	}
	return a.FSM.CheckFits(limit)
}

// checkCaughtUpInShards returns an error if the member of that report could not get a vote in every shard.
func (a *Admin) checkCaughtUpInShards(r survey.Report) error {
	shards, err := a.Shards()
	for i, shard := range shards {
		if applied, reached := r.Shard(i+1).AppliedIndex, shard.FSM.Applied(); !roster.CaughtUp(applied, reached) {
			return fmt.Errorf("%s has not caught up: it has applied entry %d of %d in shard %d", r.Name, applied, reached, i+1)
		}
	}
	return err
}

// promoteJoiner gives a node that has caught up in group 0 its vote, if it has in the shards too.
// If not, it asks again.
func (a *Admin) promoteJoiner(leader Leader, s raft.Server) error {
	shards, err := a.Shards()
	if err != nil {
		return err
	}
	if len(shards) > 0 {
		reports := a.Gather(leader.Context(), []raft.Server{s}, survey.Verdict{}, a.Timeouts.Election, nil)
		behind := a.checkCaughtUpInShards(reports[string(s.ID)]) != nil
		if behind {
			return nil
		}
	}
	if err := a.promote(leader, s); err != nil {
		return err
	}
	_ = a.orderShards(actionAlign, s) // else they follow by themselves, a little later
	return nil
}

// checkRemovalEverywhere returns an error if any group would have no quorum without s.
func (a *Admin) checkRemovalEverywhere(s raft.Server, reports survey.Reports) error {
	if err := checkRemoval(a.Replica.Members(), s, reports); err != nil {
		return err
	}
	if err := a.orderShards(actionSpare, s); err != nil {
		return fmt.Errorf("%s was not removed: %w", roster.NameOf(s.ID), err)
	}
	return nil
}

// takeVotesInShards returns once s has no vote in any shard, and cannot get one.
func (a *Admin) takeVotesInShards(leader Leader, s raft.Server) error {
	shards, err := a.Shards()
	if len(shards) == 0 {
		return err
	}
	if s.Suffrage == raft.Voter {
		err = a.demote(leader, s)
	}
	if err == nil {
		err = a.orderShards(actionAlign, s)
	}
	if err != nil {
		return fmt.Errorf("%s was not removed, and may have no vote until it asks for it again: %w", roster.NameOf(s.ID), err)
	}
	return nil
}

// awaitShards returns once all shards have followed a change of s, which is now as outcome says.
func (a *Admin) awaitShards(s raft.Server, outcome string) error {
	if err := a.orderShards(actionAlign, s); err != nil {
		return fmt.Errorf("%s %s, but not yet in every shard, which will follow by itself: %w", roster.NameOf(s.ID), outcome, err)
	}
	return nil
}

// orderShards gives the leaders of all shards an order about s, side by side, and returns the first error.
func (a *Admin) orderShards(action string, s raft.Server) error {
	shards, err := a.Shards()
	if err != nil {
		return err
	}
	failures := make([]error, len(shards))
	var orders sync.WaitGroup
	for i, shard := range shards {
		orders.Go(func() {
			err := shard.send(Order{action, string(s.ID)})
			if errors.Is(err, quorum.ErrUnavailable) {
				failures[i] = fmt.Errorf("shard %d has no quorum", i+1)
			} else if err != nil {
				failures[i] = fmt.Errorf("in shard %d, %w", i+1, err)
			}
		})
	}
	orders.Wait()
	return cmp.Or(failures...)
}
