package election

import (
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const (
	// A leader's disk is too slow once its syncs have taken slowDiskTime in a row, each
	// slowDiskRatio times as long as those of the others.
	slowDiskTime  = 3 * time.Second
	slowDiskRatio = 4
	// reluctantTime is how long a node that resigned lets others go first.
	reluctantTime = time.Minute
)

var (
	errUncalled = errors.New("calls between the leader and a majority do not get through")
	errSlowDisk = errors.New("the leader's disk is much slower than a majority's")
)

// Resignation is what a node keeps for resigning, across terms.
type Resignation struct {
	last       atomic.Pointer[time.Time]
	sendFailed timing.Signal
}

// NewResignation returns that of a node that has never resigned.
func NewResignation() *Resignation { return &Resignation{sendFailed: timing.NewSignal()} }

// NoteSendFailure has the leader check its fitness now, since entries could not be sent.
func (r *Resignation) NoteSendFailure() { r.sendFailed.Notify() }

// Reluctant reports whether the node has resigned lately, and is the last choice as leader.
func (r *Resignation) Reluctant() bool { return r.Since() < reluctantTime }

// Since returns the time since the node last resigned, which is immense if it never has.
func (r *Resignation) Since() time.Duration {
	if last := r.last.Load(); last != nil {
		return time.Since(*last)
	}
	return math.MaxInt64
}

// Fitness judges a leader during one term. Raft keeps a leader for as long as its
// heartbeats are answered. That is not enough to serve, so one that finds it cannot
// resigns, and leaves the next election to the others.
type Fitness struct {
	Participant Participant
	Term        *consensus.Term
	Resignation *Resignation
	// Reports returns the answers to the leader's last survey.
	Reports func() survey.Reports
	// SlowSyncs describes the latest run of slow syncs of this node's log.
	SlowSyncs func() (each, total time.Duration)

	complaints sync.Map // server ID to the time of its latest
}

// NoteComplaint notes that some of a follower's calls do not get through.
func (f *Fitness) NoteComplaint(from string) { f.complaints.Store(from, time.Now()) }

// Watch resigns once the leader is unfit, and runs until the term ends. It looks at every
// pulse and after every failure to send entries. Each time it first calls look, which
// reports whether the leader is serving.
func (f *Fitness) Watch(clock *timing.Clock, look func() (serving bool)) {
	ctx, patience := f.Term.Context(), f.Participant.Timeouts.Trouble()
	if f.Resignation.Reluctant() { // nobody else could win, and that may still be so
		patience *= 4
	}
	for servingSince := time.Now(); ctx.Err() == nil; {
		select {
		case <-f.Resignation.sendFailed:
		case <-time.After(clock.UntilPulse()):
		case <-ctx.Done():
			return
		}
		serving := look()
		if !serving {
			servingSince = time.Now()
		}
		reason := f.unfitness(time.Since(servingSince) > patience)
		f.Term.SetObstructed(errors.Is(reason, consensus.ErrObstructed))
		if reason != nil && f.replaceable() {
			f.resign(reason)
			return
		}
	}
}

// unfitness returns why another node should lead, or nil. established says that the
// followers have had time to call, and to report.
func (f *Fitness) unfitness(established bool) error {
	t, self, members := f.Term, f.Participant.Replica.ID, f.Participant.Replica.Members()
	switch {
	case !roster.Majority(members, func(id string) bool { return id == self || t.Answers(id) && !t.CutOff(id) }):
		return consensus.ErrObstructed
	case !roster.Majority(members, func(id string) bool { return id != self }):
		return nil // without this node there is no quorum, so any other would fare the same
	case established && (!f.serves(self) || !roster.Majority(members, f.serves)):
		return errUncalled
	case established && f.outpaced():
		return errSlowDisk
	}
	return nil
}

// serves reports whether a node's commands can succeed under this leader.
func (f *Fitness) serves(id string) bool {
	at, complained := f.complaints.Load(id)
	complains := complained && time.Since(at.(time.Time)) < 4*f.Participant.Timeouts.PeerSilence()
	return f.Term.HeardWithin(id, f.Participant.Timeouts.Trouble()) && !complains && !f.Term.CutOff(id)
}

// outpaced reports whether the others would be much faster without this node's disk.
// One of them must not have resigned lately, nor be bound to hand leadership back, so
// that it cannot go round and round.
func (f *Fitness) outpaced() bool {
	each, total := f.SlowSyncs()
	replica, reports := f.Participant.Replica, f.Reports()
	better := func(s raft.Server) bool {
		r := reports[string(s.ID)]
		took, known := f.syncTimeOf(string(s.ID), reports)
		return known && took <= each/slowDiskRatio && !r.Reluctant && r.Shortage <= reports[replica.ID].Shortage && r.DivergedIndex == 0
	}
	// The others may reach a voter that this node cannot. If they do not, replaceable finds out.
	mayBeFast := func(id string) bool {
		took, known := f.syncTimeOf(id, reports)
		return id != replica.ID && (!known || took <= each/slowDiskRatio)
	}
	return total >= slowDiskTime && roster.Majority(replica.Members(), mayBeFast) && slices.ContainsFunc(replica.OtherVoters(), better)
}

// syncTimeOf returns a bound on the time of a follower's latest sync, if one is known.
func (f *Fitness) syncTimeOf(id string, reports survey.Reports) (took time.Duration, known bool) {
	switch r, reported := reports[id]; {
	case !reported:
		took = f.Term.Progress(id).AppendTime
		return took, took > 0 && f.Term.Answers(id) && !f.Term.CutOff(id)
	case r.Stalled || r.SyncTime == nil:
		return math.MaxInt64, true
	default:
		return *r.SyncTime, true
	}
}

// replaceable reports whether the others may be able to elect a leader. If they all say
// that they cannot, resigning would only interrupt what service there is.
func (f *Fitness) replaceable() bool {
	others, timeouts := f.Participant.Replica.OtherVoters(), f.Participant.Timeouts
	hopeful := func(reports survey.Reports) bool {
		return slices.ContainsFunc(others, func(s raft.Server) bool { return reports.Has(string(s.ID)) && !reports[string(s.ID)].NeedsLeader })
	}
	asked := time.Now()
	reports := f.Participant.Gather(f.Term.Context(), others, survey.Verdict{Resigning: f.Participant.Replica.ID}, timeouts.Election+timeouts.Heartbeat(), hopeful)
	return hopeful(reports) || slices.ContainsFunc(others, func(s raft.Server) bool { // alive, but the question got lost
		return !reports.Has(string(s.ID)) && asked.Sub(f.Term.Progress(string(s.ID)).LastSeen) < timeouts.Election
	})
}

func (f *Fitness) resign(reason error) {
	if !f.Term.Leads() {
		return
	}
	f.Participant.Logger.Warn("resigning as leader", "reason", reason, "term", f.Term.Number)
	f.Resignation.last.Store(new(time.Now()))
	// For these two reasons, the proposals that wait have been stuck for as long.
	f.Term.SetObstructed(errors.Is(reason, consensus.ErrObstructed) || errors.Is(reason, errUncalled))
	f.Participant.Replica.Transport.StepDown(f.Term.Number)
}
