// Package audit finds a replica whose data differs from the majority's, and heals it.
//
// Each replica digests its state at the log's check points. The leader compares the
// digests in its surveys (Judge), and each node draws its own Findings from that
// verdict (Audit). A node that a majority has outvoted serves no client and sends no
// snapshot, also after a restart, until it has healed (Healer). An unverified copy never
// counts as a second opinion.
//
// An Audit is safe for concurrent use, and reading it takes no lock. Audit.changing is
// held while the FSM is asked for its digests, and never while the disk is written.
// The group runs Healer.Run on one goroutine, which holds the group's snapshot lock
// while it fetches a copy and gives it to the FSM.
package audit

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

const (
	// missedChecks is for how many intervals between check points a finding holds.
	missedChecks = 3
	// alarmPause separates the log messages about a dispute.
	alarmPause = time.Minute

	// DisputeAdvice tells an operator what to do while no majority agrees.
	DisputeAdvice = "Clients may get different answers from different nodes. Start the voters that are down. " +
		"If all are up, choose the node to trust: see \"No majority agrees\" in the manual."
)

var (
	errDiverged  = errors.New("UNAVAILABLE this node's data differs from the majority's: use another node, and see this one's log")
	errDiffers   = errors.New("this node's data differs from another's")
	errContested = errors.New("no majority agrees on the data, and this node's may be the only sound one")
)

// Digests is the part of an FSM that digests its state.
type Digests interface {
	Checks() []fsm.Check
	LatestCheckPoint() fsm.CheckPoint
	Applied() uint64
}

// Record keeps the findings that must outlast a restart.
type Record interface {
	Load() store.Findings
	// Fits reports whether the disk has room for an Update, whose failure stops the node.
	Fits() bool
	Update(change func(*store.Findings)) error
}

// Config is what an Audit needs.
type Config struct {
	Digests Digests
	Record  Record
	// SnapshotIndex returns the index of the latest snapshot.
	SnapshotIndex func() uint64
	// Interval is the least time between check points, and Pulse the time between surveys.
	Interval, Pulse time.Duration
	// Dir is the data directory, for log messages.
	Dir    string
	Logger *slog.Logger
}

// Audit is what one node makes of the leaders' verdicts.
type Audit struct {
	config   Config
	findings atomic.Pointer[Findings] // never nil
	changing sync.Mutex               // orders changes to findings
}

// New returns an Audit that knows only whether the node has diverged, since the node
// may stand for election before Recall.
func New(config Config) *Audit {
	a := &Audit{config: config}
	a.findings.Store(&Findings{diverged: config.Record.Load().Diverged})
	return a
}

// Recall takes up the stored findings. It is called once the state is loaded, which may
// take longer than a dispute holds.
func (a *Audit) Recall() {
	stored := a.config.Record.Load()
	f := Findings{diverged: stored.Diverged, contested: stored.Contested, settled: stored.Settled}
	f.dispute(stored.Contested, a.config.Interval) // the other side may only be restarting too
	a.findings.Store(&f)
}

// Findings returns the current ones.
func (a *Audit) Findings() Findings { return *a.findings.Load() }

// Diverged reports whether a majority has outvoted this node, and it has not healed since.
func (a *Audit) Diverged() bool { return a.findings.Load().diverged != 0 }

// Refusal returns the error that a diverged node gives every client, or nil. Such a node
// still votes and stores the log, which is sound.
func (a *Audit) Refusal() error {
	if a.Diverged() {
		return errDiverged
	}
	return nil
}

// CheckData is Refusal with an error for the log, not for clients.
func (a *Audit) CheckData() error {
	if a.Diverged() {
		return errDiffers
	}
	return nil
}

// CheckInterval returns the time between check points while there are writes.
func (a *Audit) CheckInterval() time.Duration {
	return max(a.config.Interval, a.config.Digests.LatestCheckPoint().Spacing)
}

// AddToReport fills in the digests, and f, in a report that has its Status.
func (a *Audit) AddToReport(r *survey.Report, f Findings) {
	if r.DivergedIndex == 0 {
		r.Checks = a.config.Digests.Checks()
	}
	r.CheckPoint, r.Copy = a.config.Digests.LatestCheckPoint().Index, a.config.Record.Load().Copied != 0
	r.Contested, r.Settled, r.Trusted = f.contested, f.settled, f.trusted()
}

// update puts a change in force before it waits for the disk, which may be slow.
func (a *Audit) update(change func(*Findings)) {
	a.changing.Lock()
	before := a.Findings()
	f := before
	change(&f)
	a.findings.Store(&f)
	a.changing.Unlock()
	if f.diverged != before.diverged || before.contested == 0 && f.contested != 0 { // the rest can wait for Healer.Run
		a.save()
	}
}

// save stores the findings if they have changed. On a full disk it leaves that to a later call.
func (a *Audit) save() {
	record := a.config.Record
	if stored := record.Load(); a.toStore(stored) != stored && record.Fits() {
		_ = record.Update(func(stored *store.Findings) { *stored = a.toStore(*stored) }) // a failure stops the node
	}
}

// toStore returns what should replace the stored findings.
func (a *Audit) toStore(stored store.Findings) store.Findings {
	f := a.Findings()
	stored.Diverged, stored.Contested = f.diverged, f.contested
	// It matters only to a node that needs the snapshot, and so has a dispute from before that.
	if stored.Settled < a.config.SnapshotIndex() {
		stored.Settled = f.settled
	}
	if stored.Copied < f.verified { // the node's digests count as its own again
		stored.Copied = 0
	}
	return stored
}

// Hear takes the question of a survey, and heeds it if it is a leader's verdict.
func (a *Audit) Hear(v survey.Verdict) {
	if !v.FromLeader() {
		return
	}
	a.update(func(f *Findings) {
		a.compareOwnDigests(f, v.Agreed)
		a.noteDifferences(f, v)
		a.noteDispute(f, v)
	})
}

// compareOwnDigests heeds each check point once.
func (a *Audit) compareOwnDigests(f *Findings, agreed []fsm.Check) {
	renew := func() { f.verifiedUntil = time.Now().Add(missedChecks*a.CheckInterval() + 4*a.config.Pulse) }
	for _, own := range a.config.Digests.Checks() {
		switch i := slices.IndexFunc(agreed, func(c fsm.Check) bool { return c.Index == own.Index }); {
		case i < 0:
		case own.Index == f.verified && own.Index == a.config.Digests.Applied():
			renew() // without writes there are no new check points, and the last one still holds
		case own.Index <= max(f.verified, f.outvoted):
		case agreed[i] == own:
			f.verified = own.Index
			renew()
		case f.diverged != 0:
			f.outvoted = own.Index
		default:
			f.outvoted, f.diverged = own.Index, own.Index
			a.config.Logger.Error("digest mismatch: this node's data differs from the majority's, and it serves no commands until it has healed",
				"index", own.Index, "digest", own.Digest, "majority", agreed[i].Digest, "dir", a.config.Dir)
		}
	}
}

func (a *Audit) noteDifferences(f *Findings, v survey.Verdict) {
	f.differing = v.Mismatch != 0
	if v.Mismatch > f.mismatch {
		f.mismatch = v.Mismatch
		a.config.Logger.Error("digest mismatch: replicas hold different data at the same log index", "index", v.Mismatch)
	}
}

func (a *Audit) noteDispute(f *Findings, v survey.Verdict) {
	f.contestedAnywhere = v.Contested
	f.settle(v.Settled)
	for _, agreed := range v.Agreed {
		f.settle(agreed.Index)
	}
	if v.Disputed > f.settled {
		if !f.inDispute() && f.contested == 0 {
			f.announceAt = time.Now().Add(max(a.config.Interval, a.CheckInterval()/10))
		}
		f.dispute(v.Disputed, a.config.Interval)
		if v.Disputed > f.contested && slices.ContainsFunc(a.config.Digests.Checks(), func(own fsm.Check) bool { return own.Index == v.Disputed }) {
			f.contested = v.Disputed
		}
	}
	if index := f.lastingDispute(); index != 0 && time.Since(f.alarmedAt) > alarmPause {
		f.alarmedAt = time.Now()
		a.config.Logger.Error("digest mismatch: no majority agrees on the data", "index", index, "advice", DisputeAdvice)
	}
}

// VouchFor returns an error if this node must not send its snapshot at index. Snapshots
// are the one way in which a wrong state could reach another node unasked.
func (a *Audit) VouchFor(index uint64) (transport.Assurance, error) {
	f := a.Findings()
	assurance := transport.Assurance{Verified: index <= f.verified, Settled: f.settled}
	if f.diverged != 0 || index < f.healedAt || f.inDispute() && !assurance.Verified {
		a.config.Logger.Warn("sending no snapshot", "reason", errDiffers)
		return assurance, errDiffers
	}
	return assurance, nil
}

// AdmitSnapshot returns an error if this node must not install the snapshot at index. Of
// an unverified one, it stores that its state may be about to become a copy.
func (a *Audit) AdmitSnapshot(index uint64, assurance transport.Assurance) error {
	// A leader that needs this node for its quorum has no verdict to tell it by.
	a.update(func(f *Findings) { f.settle(assurance.Settled) })
	switch {
	case assurance.Verified:
		return nil
	case a.Findings().contested != 0:
		return errContested
	case !a.config.Record.Fits():
		return store.ErrDiskFull
	}
	return a.config.Record.Update(func(stored *store.Findings) { stored.Copied = max(stored.Copied, index) })
}
