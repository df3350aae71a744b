package group

import (
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// This file is what every member does in the background, whether it leads or not.

// watchLeader keeps the view of the leader current, and starts lead when that is this node.
func (g *Group) watchLeader() {
	changes, stop := g.replica.Observe()
	defer stop()
	for applied := uint64(0); ; {
		view := g.replica.RefreshLeader()
		if view != nil {
			g.noteLeader(view)
		}
		select {
		case <-changes:
		case <-time.After(g.host.Clock.UntilPulse()): // a new term under the same leader need not be observed
			g.store.Log.TrimCache(applied) // a follower that still lacks those reads from disk
			applied = g.FSM.Applied()
		case <-g.replica.Ctx.Done():
			return
		}
	}
}

func (g *Group) noteLeader(view *consensus.View) {
	if view.ID == "" {
		g.logger.Info("no leader", "term", view.Term)
		return
	}
	g.Meters.countElection(view.Term)
	g.logger.Info("new leader", "leader", roster.NameOf(view.ID), "term", view.Term)
	if view.ID == g.replica.ID {
		g.workers.Go(func() { g.lead(view) })
	}
}

// Leader returns the ID of the node that this one believes to lead, or "", and a
// channel that is closed once that may have changed.
func (g *Group) Leader() (id string, changed <-chan struct{}) {
	view := g.replica.Leader()
	return view.ID, view.Ctx.Done()
}

// Leads reports whether this node leads the group, as far as it knows, and is ready to serve.
func (g *Group) Leads() bool { return g.leadership.leading() != nil }

// holdingBack reports whether this node should not stand for election yet: the election
// that it voted in may still be going on, or it has resigned or diverged, and the others
// have yet to have their chance. It cannot stay out for good: it may be the only one with
// the latest entries, and then has to lead until another has them.
func (g *Group) holdingBack() bool {
	chance, leaderless := 4*g.timeouts.Election, time.Since(g.replica.Transport.LastContact().At)
	return g.pace.Undecided() ||
		g.resignation.Reluctant() && min(g.resignation.Since(), leaderless) < chance ||
		g.Audit.Diverged() && min(g.host.Clock.Uptime(), leaderless) < chance
}

// probeQuorum asks for a read index at every pulse. That feeds the quorum watch, keeps
// the clock set, and shows the leader that this node lives. While there is a quorum, it
// also reports reads for eviction.
func (g *Group) probeQuorum() {
	probes, lag := g.alarm.Attempts(quorum.Probes), g.alarm.Lag()
	for g.replica.Ctx.Err() == nil {
		view, failed := g.replica.Leader(), false
		if g.host.Disk.Stalled() {
			// Whatever the others commit, this node cannot apply it.
			g.logger.Warn("a write to the disk is stalled", "dir", g.host.Config.Dir)
		} else {
			committed, err := g.probe(view)
			probes.Note(view, err)
			// What has arrived counts even if it is not applied: a slow command is not timed out.
			lag.Note(view, committed, max(g.replica.Raft.CommitIndex(), g.FSM.Applied()))
			failed = err != nil && view.ID != ""
		}
		g.Writes.queue.prune() // their senders may be stuck
		g.Reads.queue.prune()
		if failed {
			timing.Pause(view.Ctx, 4*timing.RetryPause)
		} else {
			timing.Pause(view.Ctx, g.host.Clock.UntilPulse())
		}
	}
}

func (g *Group) probe(view *consensus.View) (committed uint64, err error) {
	asked := g.host.Clock.UptimeMillis()
	at, _, err := g.Reads.round(view, nil)
	if err != nil {
		return 0, err
	}
	g.Quorum.Confirmed()
	g.pace.Relax()
	touches := g.FSM.Touches()
	if touches != nil {
		g.Writes.Post(touches)
	}
	if view.ID != g.replica.ID {
		if g.isControl() {
			g.host.Clock.Follow(at.now, asked)
		}
	} else if t := g.leadership.current(); t != nil {
		t.HeardFrom(g.replica.ID)
	}
	return at.index, nil
}
