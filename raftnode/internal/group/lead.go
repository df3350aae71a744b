package group

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/audit"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/election"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// lead does a leader's duties until view ends.
func (g *Group) lead(view *consensus.View) {
	h, t := g.host, g.newTerm(view)
	chores := g.newUpkeep(t)
	clients := reaper{term: t, redial: g.link.Redial, commandTimeout: g.timeouts.Command}

	g.Quorum.Received(nil) // a leader lacks no entries
	g.workers.Go(func() {
		t.fitness.Watch(h.Clock, func() (serving bool) {
			_, err := g.leadership.serving()
			t.confirmations.review()
			return err == nil
		})
	})
	// The view can be a moment ahead of the election, and no other follows for this term.
	for g.beginTerm(t) != nil {
		if !timing.Pause(view.Ctx, timing.RetryPause) {
			return
		}
	}
	chores.shareMemoryLimit()
	clients.dropDead()
	published := g.leadership.publish(t)
	if !published {
		return
	}
	defer g.leadership.withdraw(t)

	g.workers.Go(func() { tick(t, g.CheckReserve) })
	g.workers.Go(chores.run)
	for timing.Pause(view.Ctx, h.Clock.UntilPulse()) {
		reports := t.survey(nil)
		g.supervise(t, reports)
		clients.dropDead()
		clients.dropSilent()
		clients.dropDiverged(reports)
	}
}

func (g *Group) newTerm(view *consensus.View) *term {
	h := g.host
	t := &term{
		Term: consensus.NewTerm(g.replica, view, h.Clock, g.timeouts), fsm: g.FSM, clock: h.Clock, disk: h.Disk,
		gather: g.participant.Gather, surveyTimeout: min(g.timeouts.Election, g.timeouts.Command/2), disks: &g.disks,
	}
	t.digests.Store(new(survey.Verdict))
	t.reports.Store(&survey.Reports{})
	t.confirmations = &confirmations{term: t.Term, link: g.link, spawn: g.workers.Go, voters: map[string]*voter{}}
	t.fitness = &election.Fitness{Participant: g.participant, Term: t.Term, Resignation: g.resignation, Reports: t.latestReports, SlowSyncs: g.store.Log.SlowSyncs}
	t.handover = &election.Handover{Participant: g.participant, Term: t.Term, Survey: t.survey, ClockAgreed: h.Timekeeper.Agreed}
	return t
}

func (g *Group) newUpkeep(t *term) *upkeep {
	return &upkeep{
		term: t, identity: g.host.Identity, admin: g.Admin, audit: g.Audit, decidesLevel: g.isControl(),
		memoryLimit: g.host.Config.MemoryLimit, digestInterval: g.config.DigestInterval, timeouts: g.timeouts, logger: g.logger,
	}
}

// beginTerm commits an entry of the term, and sets the clock. Until that entry is
// applied, the FSM may lack writes that earlier leaders acknowledged.
func (g *Group) beginTerm(t *term) error {
	h, raft := g.host, g.replica.Raft
	seed, err := g.seed(t)
	if err != nil {
		return err
	}
	// Stamped 0, which leaves the log's clock alone: no majority has agreed with ours yet.
	opened := raft.Apply(fsm.Open(seed).Stamp(0), 0)
	// Another group sets the clock only if group 0 has not, as it must serve without that.
	setsClock := g.isControl() || h.Clock.Offset() == 0
	t.survey(func(reports survey.Reports) bool {
		return !setsClock || h.Timekeeper.Adopt(g.replica.Members(), reports)
	})
	if err := consensus.Resolve(t.Context(), opened); err != nil {
		return err
	}
	// A new log gets the feature level that the founders agreed on, before any command.
	if level := h.Identity.Level(); level > g.FSM.Level() {
		if err := consensus.Resolve(t.Context(), raft.Apply(fsm.Raise(level).Stamp(0), 0)); err != nil {
			return err
		}
	}
	if shards := h.Shards(); shards > 0 && !g.FSM.Assigned() {
		if err := consensus.Resolve(t.Context(), raft.Apply(fsm.Assign(g.config.Number, slot.Even(shards)).Stamp(0), 0)); err != nil {
			return err
		}
	}
	h.Clock.StartFrom(g.FSM.Clock())
	return nil
}

// supervise judges the members' digests, disks and clocks by their reports, and makes
// way for another leader if this node is the odd one out.
func (g *Group) supervise(t *term, reports survey.Reports) {
	members := g.replica.Members()
	digests := audit.Judge(members, reports, g.FSM.Level())
	t.digests.Store(&digests)
	g.Audit.Hear(digests)
	cramped := g.disks.judge(g.replica.ID, members, reports)
	wrongClock := g.isControl() && g.host.Timekeeper.Judge(members, reports)
	if cramped || wrongClock || g.Audit.Diverged() || g.host.Leaving() {
		t.handover.MakeWay(t.fitness, reports, g.Audit.CheckData)
	}
}

// Abdicate hands over leadership, if this node has it and is not the only voter.
func (g *Group) Abdicate() {
	t := g.leadership.current()
	if t == nil || g.Status().Voters <= 1 {
		return
	}
	if err := t.handover.ToNamed(""); err != nil && !errors.Is(err, consensus.ErrNotLeader) {
		g.logger.Warn("cannot hand over leadership", "error", err)
	}
}
