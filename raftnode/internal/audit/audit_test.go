package audit

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// node is an FSM with one digest, and a disk that outlasts restarts.
type node struct {
	own    fsm.Check
	stored store.Findings
	full   bool
}

func (n *node) Checks() []fsm.Check              { return []fsm.Check{n.own} }
func (n *node) LatestCheckPoint() fsm.CheckPoint { return fsm.CheckPoint{Index: n.own.Index} }
func (n *node) Applied() uint64                  { return n.own.Index }
func (n *node) Load() store.Findings             { return n.stored }
func (n *node) Fits() bool                       { return !n.full }

func (n *node) Update(change func(*store.Findings)) error {
	change(&n.stored)
	return nil
}

func (n *node) start() *Audit {
	a := New(Config{Digests: n, Record: n, SnapshotIndex: func() uint64 { return 0 }, Interval: time.Hour, Logger: slog.New(slog.DiscardHandler)})
	a.Recall()
	return a
}

func newNode() *node { return &node{own: fsm.Check{Index: 7, Digest: "ours"}} }

func agreed(digest string) survey.Verdict {
	return survey.Verdict{Format: 1, Agreed: []fsm.Check{{Index: 7, Digest: digest}}}
}

func expectSummary(t *testing.T, a *Audit, want string) {
	t.Helper()
	if got := a.Findings().summary(); got != want {
		t.Fatalf("the digests are %q, want %q", got, want)
	}
}

func TestOnlyALeadersVerdictVerifies(t *testing.T) {
	a := newNode().start()
	a.Hear(survey.Verdict{Agreed: agreed("ours").Agreed})
	expectSummary(t, a, "unverified")
	a.Hear(agreed("ours"))
	expectSummary(t, a, "ok")
	covered, _ := a.VouchFor(7)
	later, err := a.VouchFor(8)
	if !covered.Verified || later.Verified || err != nil {
		t.Errorf("it vouches with %+v and %+v: %v", covered, later, err)
	}
}

func TestAnOutvotedNodeSpreadsNothingAlsoAfterARestart(t *testing.T) {
	n := newNode()
	before := n.start()
	before.Hear(agreed("theirs"))
	for _, a := range []*Audit{before, n.start()} {
		expectSummary(t, a, "diverged")
		var r survey.Report
		a.Findings().AddToStatus(&r.Status)
		a.AddToReport(&r, a.Findings())
		_, err := a.VouchFor(1)
		if err == nil || a.Refusal() == nil || r.Checks != nil || r.Trusted {
			t.Errorf("it vouches with %v, refuses with %v, and reports %+v", err, a.Refusal(), r)
		}
	}
}

func TestASideInADisputeTakesNoUnverifiedSnapshotUntilItIsSettled(t *testing.T) {
	n := newNode()
	n.start().Hear(survey.Verdict{Format: 1, Mismatch: 7, Disputed: 7})
	a := n.start()
	expectSummary(t, a, "mismatch")
	if err := a.AdmitSnapshot(9, transport.Assurance{}); !errors.Is(err, errContested) {
		t.Errorf("during the dispute: %v", err)
	}
	n.full = true
	if err := a.AdmitSnapshot(9, transport.Assurance{Settled: 8}); !errors.Is(err, store.ErrDiskFull) {
		t.Errorf("with no room to note the copy: %v", err)
	}
	n.full = false
	if err := a.AdmitSnapshot(9, transport.Assurance{Settled: 8}); err != nil || n.stored.Copied != 9 {
		t.Errorf("after the dispute: %v, with %+v stored", err, n.stored)
	}
}
