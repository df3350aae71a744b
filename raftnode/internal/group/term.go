package group

import (
	"errors"
	"maps"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/election"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

var errFormat = errors.New("its log format is above the cluster's feature level: finish upgrading the cluster")

// term is this node's time as leader. Nothing in it outlasts the term.
type term struct {
	*consensus.Term
	confirmations *confirmations
	fitness       *election.Fitness
	handover      *election.Handover

	fsm   *fsm.FSM
	clock *timing.Clock
	disk  *host.Disk

	gather        survey.Gather
	surveyTimeout time.Duration
	disks         *diskVerdict
	digests       atomic.Pointer[survey.Verdict] // the latest verdict on them; never nil
	reports       atomic.Pointer[survey.Reports] // of the latest survey; never nil
}

// survey passes the leader's verdicts to all members, and keeps their reports.
func (t *term) survey(enough func(survey.Reports) bool) survey.Reports {
	v := *t.digests.Load()
	v.Disks = t.disks.load()
	reports := t.gather(t.Context(), t.Replica.Members(), v, t.surveyTimeout, enough)
	t.reports.Store(new(maps.Clone(reports)))
	return reports
}

// latestReports returns those of the last survey, which the caller must not change.
func (t *term) latestReports() survey.Reports { return *t.reports.Load() }

// propose is Commit for a proposal that every member can apply. It refuses any other.
func (t *term) propose(p fsm.Proposal) (index uint64, err error) {
	if err := t.checkFormat(p); err != nil {
		return 0, err
	}
	return t.Commit(p)
}

// checkFormat keeps an entry that would stop a member out of the log.
func (t *term) checkFormat(p fsm.Proposal) error {
	if p.Format() > t.fsm.Level() {
		return errFormat
	}
	return nil
}

// leadership holds the term in which this node leads, from when it is ready to serve.
type leadership struct {
	stalled func() bool
	term    atomic.Pointer[term]
}

// current returns that term or nil. Raft may have ended it a moment ago.
func (l *leadership) current() *term { return l.term.Load() }

// leading is current, but only while Raft agrees.
func (l *leadership) leading() *term {
	if t := l.term.Load(); t != nil && t.Leads() {
		return t
	}
	return nil
}

// serving returns the term in which this node can answer as leader.
func (l *leadership) serving() (*term, error) {
	if t := l.leading(); t != nil && !l.stalled() {
		return t, nil
	}
	return nil, consensus.ErrNotLeader
}

// forAdmin is serving for changes of membership.
func (l *leadership) forAdmin() (membership.Leader, error) {
	t, err := l.serving()
	if err != nil {
		return membership.Leader{}, err
	}
	confirm := func() error { return t.confirmations.confirm("") }
	return membership.Leader{Term: t.Term, Confirm: confirm, Survey: t.survey, HandOver: t.handover.ToNamed}, nil
}

// publish makes t the current term, unless it has ended: the node may have been
// elected again by now, and t must not take that term's place.
func (l *leadership) publish(t *term) bool {
	for {
		old := l.term.Load()
		if t.Context().Err() != nil {
			return false
		}
		swapped := l.term.CompareAndSwap(old, t)
		if swapped {
			return true
		}
	}
}

// withdraw undoes publish, unless a later term is current.
func (l *leadership) withdraw(t *term) { l.term.CompareAndSwap(t, nil) }
