package election

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

var errNoHandOver = errors.New("the calls that would hand over leadership do not get through")

// Handover passes on the leadership of one term.
//
// Raft's own transfer can be left in progress for good, refusing all writes. This
// one holds back proposals itself, and lets them go on whatever happens.
type Handover struct {
	Participant Participant
	Term        *consensus.Term
	// Survey is the leader's survey of all members.
	Survey func(enough func(survey.Reports) bool) survey.Reports
	// ClockAgreed reports whether a majority agrees with a candidate's wall clock.
	ClockAgreed func(members []raft.Server, candidate survey.Report, reports survey.Reports) bool

	mu waitlock.Mutex // one at a time
}

// ToNamed makes the voter called name the leader, or the fittest if name is "".
func (h *Handover) ToNamed(name string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.Term.Context().Err() != nil {
		return consensus.ErrNotLeader
	}
	choose := func(reports survey.Reports) *raft.Server {
		return h.successor(name, h.Participant.Replica.Members(), reports)
	}
	next := choose(h.Survey(func(reports survey.Reports) bool { return choose(reports) != nil }))
	if next == nil {
		return errors.New("no reachable, healthy voter can take over")
	}
	return h.To(*next, 2*h.Participant.Timeouts.Election)
}

// To makes next the leader. It has patience to catch up, and as much again to win.
func (h *Handover) To(next raft.Server, patience time.Duration) error {
	t, replica, name := h.Term, h.Participant.Replica, roster.NameOf(next.ID)
	t.HoldProposals(true)
	defer t.HoldProposals(false)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for t.Proposing() || t.Progress(string(next.ID)).Match < replica.Raft.LastIndex() {
		if !timing.Pause(ctx, time.Millisecond) {
			return fmt.Errorf("%s did not catch up in time", name)
		}
	}
	h.Participant.Logger.Info("handing over leadership", "to", name)
	err := replica.Transport.TimeoutNow(next.ID, next.Address, nil, new(raft.TimeoutNowResponse))
	if peer.TurnedDown(err) {
		return err
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errNoHandOver, err)
	}
	// Until the successor has won, it may need this node's vote.
	for deadline := time.Now().Add(patience); time.Now().Before(deadline) && timing.Pause(replica.Ctx, time.Millisecond); {
		if leader := replica.Leader().ID; leader != "" && leader != replica.ID {
			return nil
		}
	}
	return fmt.Errorf("%s did not win the election in time", name)
}

// successor returns the fittest of the voters that could lead, or nil. Unless name is "", only that one counts.
func (h *Handover) successor(name string, members []raft.Server, reports survey.Reports) (best *raft.Server) {
	self := h.Participant.Replica.ID
	for _, s := range members {
		r, ok := reports[string(s.ID)]
		if !ok || s.Suffrage != raft.Voter || r.ID == self || name != "" && name != r.Name ||
			r.Leaving || r.Stalled || r.Shortage >= max(reports[self].Shortage, store.NoGrowth) ||
			r.DivergedIndex != 0 || !h.ClockAgreed(members, r, reports) || r.AppliedIndex+roster.MaxLag < reports[self].AppliedIndex {
			continue
		}
		if best == nil || fitter(r, reports[string(best.ID)]) {
			best = &s
		}
	}
	return best
}

func fitter(a, b survey.Report) bool {
	if a.Reluctant != b.Reluctant {
		return b.Reluctant
	}
	return a.AppliedIndex > b.AppliedIndex
}

// MakeWay is for a leader that another should replace, as reports have shown. It hands
// over if it can. If the calls for that are lost, or if checkData finds its data wrong and
// any voter would do better, it resigns instead, but only once in a while.
func (h *Handover) MakeWay(fitness *Fitness, reports survey.Reports, checkData func() error) {
	err := h.ToNamed("")
	if err == nil || h.Term.Context().Err() != nil {
		return
	}
	if len(reports) > 1 {
		h.Participant.Logger.Warn("cannot hand over leadership", "error", err)
	}
	replica := h.Participant.Replica
	unasked := func(s raft.Server) bool { return !reports.Has(string(s.ID)) && h.Term.Answers(string(s.ID)) }
	sound := func(s raft.Server) bool {
		r := reports[string(s.ID)]
		return r.ID != "" && r.DivergedIndex == 0 && r.LastIndex >= reports[replica.ID].CommitIndex
	}
	var reason error
	switch wrongData := checkData(); {
	case wrongData != nil && slices.ContainsFunc(replica.OtherVoters(), sound):
		reason = wrongData
	case errors.Is(err, errNoHandOver) || slices.ContainsFunc(replica.OtherVoters(), unasked):
		reason = errNoHandOver
	}
	if reason != nil && !fitness.Resignation.Reluctant() && fitness.replaceable() {
		fitness.resign(reason)
	}
}
