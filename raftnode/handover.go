package raftnode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

var errNoHandOver = errors.New("the calls that would hand over leadership do not get through")

// Leave begins a graceful stop: the node hands over leadership, if it has it, and
// is not chosen for it again. It goes on serving until Close.
func (n *Node) Leave() {
	n.leaving.Store(true)
	if t := n.term.Load(); t != nil && n.Status().Voters > 1 {
		if err := t.handOver(""); err != nil && !errors.Is(err, errNotLeader) {
			n.logger.Warn("cannot hand over leadership", "error", err)
		}
	}
}

// makeWay is for a leader that another should replace. If calls that a handover needs
// are lost, or if its data is wrong and any voter would do better, it leaves the choice to
// an election, but only once in a while.
func (t *term) makeWay(reports map[string]report) {
	err := t.handOver("")
	if err == nil || t.ctx.Err() != nil {
		return
	}
	if len(reports) > 1 {
		t.logger.Warn("cannot hand over leadership", "error", err)
	}
	unasked := func(s raft.Server) bool { return reports[string(s.ID)].ID == "" && t.answers(string(s.ID)) }
	lost := errors.Is(err, errNoHandOver) || slices.ContainsFunc(t.votersBut(t.id), unasked)
	sound := func(s raft.Server) bool {
		r := reports[string(s.ID)]
		return r.ID != "" && r.DivergedIndex == 0 && r.LastIndex >= reports[t.id].CommitIndex
	}
	reason := errNoHandOver
	outdone := t.audit.diverged() && slices.ContainsFunc(t.votersBut(t.id), sound)
	if outdone {
		reason = errDiffers
	}
	if (lost || outdone) && !t.reluctant() && t.replaceable() {
		t.resign(reason)
	}
}

// handOver makes the voter called name the leader, or the fittest if name is "".
//
// Raft's own transfer can be left in progress for good, refusing all writes. This
// one holds back proposals itself, and lets them go on whatever happens.
func (t *term) handOver(name string) error {
	t.handOverMu.Lock()
	defer t.handOverMu.Unlock()
	if t.ctx.Err() != nil {
		return errNotLeader
	}
	fit := func(reports map[string]report) bool { return t.successor(name, reports) != nil }
	next := t.successor(name, t.survey(fit))
	if next == nil {
		return errors.New("no reachable, healthy voter can take over")
	}
	return t.handOverTo(*next, 2*t.config.ElectionTimeout)
}

func (t *term) handOverTo(next raft.Server, patience time.Duration) error {
	t.handingOver.Store(true)
	defer t.handingOver.Store(false)
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	for t.proposing.Load() > 0 || t.transport.Progress(t.number, string(next.ID)).Match < t.raft.LastIndex() {
		if !pause(ctx, time.Millisecond) {
			return fmt.Errorf("%s did not catch up in time", nameOf(next.ID))
		}
	}
	t.logger.Info("handing over leadership", "to", nameOf(next.ID))
	err := t.transport.TimeoutNow(next.ID, next.Address, nil, new(raft.TimeoutNowResponse))
	if peer.TurnedDown(err) {
		return err
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errNoHandOver, err)
	}
	// Until the successor has won, it may need this node's vote.
	for deadline := time.Now().Add(patience); time.Now().Before(deadline) && pause(t.Node.ctx, time.Millisecond); {
		if leader := t.leader.Load().ID; leader != "" && leader != t.id {
			return nil
		}
	}
	return fmt.Errorf("%s did not win the election in time", nameOf(next.ID))
}

func (t *term) successor(name string, reports map[string]report) (best *raft.Server) {
	for _, s := range t.members() {
		r, ok := reports[string(s.ID)]
		if !ok || s.Suffrage != raft.Voter || r.ID == t.id || name != "" && name != r.Name ||
			r.Leaving || r.Stalled || r.Shortage >= max(reports[t.id].Shortage, store.NoGrowth) ||
			r.DivergedIndex != 0 || !t.vouchedFor(r, reports) || r.AppliedIndex+maxLag < reports[t.id].AppliedIndex {
			continue
		}
		if best == nil || fitter(r, reports[string(best.ID)]) {
			best = &s
		}
	}
	return best
}

func fitter(a, b report) bool {
	if a.Reluctant != b.Reluctant {
		return b.Reluctant
	}
	return a.AppliedIndex > b.AppliedIndex
}
