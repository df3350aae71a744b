package raftnode

import (
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// Raft keeps a leader for as long as its heartbeats are answered. That is not enough
// to serve, so a leader that finds it cannot resigns, and leaves the next election to
// the others.

const (
	// A leader's disk is too slow once its syncs have taken slowDiskTime in a row, each
	// slowDiskRatio times as long as those of the others.
	slowDiskTime  = 3 * time.Second
	slowDiskRatio = 4
	// reluctantTime is how long a node that resigned lets others go first.
	reluctantTime = time.Minute
)

var (
	// errCutOff is as certain as errNotLeader.
	errCutOff = errors.New("the leader's entries do not reach this node")
	// errObstructed leaves open whether a proposal will be committed.
	errObstructed = errors.New("the leader's entries do not reach a majority")

	errUncalled = errors.New("calls between the leader and a majority do not get through")
	errSlowDisk = errors.New("the leader's disk is much slower than a majority's")
)

// resignation is what a node keeps for resigning, across terms.
type resignation struct {
	last   atomic.Pointer[time.Time]
	failed chan struct{} // signalled when entries could not be sent
}

// fitness is what it keeps within one.
type fitness struct {
	complaints sync.Map // node ID to the time of its latest
	flow       atomic.Pointer[flow]
}

func (n *Node) reluctant() bool {
	last := n.resignation.last.Load()
	return last != nil && time.Since(*last) < reluctantTime
}

// yielding reports whether the others have yet to have their chance of replacing a leader.
func (n *Node) yielding() bool {
	return n.reluctant() && min(time.Since(*n.resignation.last.Load()), time.Since(n.transport.LastContact().At)) < 4*n.config.ElectionTimeout
}

// watchFitness resigns once the leader is unfit, and runs until the term ends.
func (t *term) watchFitness() {
	patience := t.config.troubleTime()
	if t.reluctant() { // nobody else could win, and that may still be so
		patience *= 4
	}
	for servingSince := time.Now(); t.ctx.Err() == nil; {
		select {
		case <-t.resignation.failed:
		case <-time.After(t.untilPulse()):
		case <-t.ctx.Done():
			return
		}
		if _, err := t.serving(); err != nil {
			servingSince = time.Now()
		}
		t.reviewConfirmations()
		reason := t.unfitness(time.Since(servingSince) > patience)
		t.setObstructed(errors.Is(reason, errObstructed))
		if reason != nil && t.replaceable() {
			t.resign(reason)
			return
		}
	}
}

// unfitness returns why another node should lead, or nil. settled says that the
// followers have had time to call, and to report.
func (t *term) unfitness(settled bool) error {
	members := t.members()
	switch {
	case !transport.Majority(members, func(id string) bool { return id == t.id || t.answers(id) && !t.cutOff(id) }):
		return errObstructed
	case !transport.Majority(members, func(id string) bool { return id != t.id }):
		return nil // without this node there is no quorum, so any other would fare the same
	case settled && (!t.serves(t.id) || !transport.Majority(members, t.serves)):
		return errUncalled
	case settled && t.outpaced():
		return errSlowDisk
	}
	return nil
}

// answers reports whether a follower has answered a heartbeat lately, or has had no time to.
func (t *term) answers(id string) bool {
	return min(time.Since(t.transport.Progress(t.number, id).LastSeen), time.Since(t.began)) < t.config.troubleTime()
}

// replaceable reports whether the others may be able to elect a leader. If they all say
// that they cannot, resigning would only interrupt what service there is.
func (t *term) replaceable() bool {
	others := t.votersBut(t.id)
	hopeful := func(reports map[string]report) bool {
		return slices.ContainsFunc(others, func(s raft.Server) bool { return reports[string(s.ID)].ID != "" && !reports[string(s.ID)].NeedsLeader })
	}
	asked := time.Now()
	reports := t.gather(t.ctx, others, verdict{Resigning: t.id}, t.config.ElectionTimeout+t.config.heartbeat(), hopeful)
	return hopeful(reports) || slices.ContainsFunc(others, func(s raft.Server) bool { // alive, but the question got lost
		return reports[string(s.ID)].ID == "" && asked.Sub(t.transport.Progress(t.number, string(s.ID)).LastSeen) < t.config.ElectionTimeout
	})
}

// reachesMajorityWithout reports whether this node and the voters that it can call
// could hold an election that leaves out the one with that ID.
func (n *Node) reachesMajorityWithout(id string) bool {
	members := n.members()
	majority := func(reports map[string]report) bool {
		return transport.Majority(members, func(id string) bool { return reports[id].ID != "" && !reports[id].Stalled })
	}
	return majority(n.gather(n.ctx, n.votersBut(id), verdict{}, n.config.ElectionTimeout, majority))
}

// cutOff reports whether entries have stopped reaching a follower. An attempt that
// has gone on for long without failing is making progress.
func (t *term) cutOff(id string) bool {
	p := t.transport.Progress(t.number, id)
	return p.FailingUntil.Sub(p.FailingFrom) >= t.config.troubleTime() && time.Since(p.FailingUntil) < 2*t.config.peerSilence()
}

// serves reports whether a node's commands can succeed under this leader.
func (t *term) serves(id string) bool {
	within := func(times *sync.Map, limit time.Duration) bool {
		at, ok := times.Load(id)
		return ok && time.Since(at.(time.Time)) < limit
	}
	return within(&t.lastHeard, t.config.troubleTime()) && !within(&t.fitness.complaints, 4*t.config.peerSilence()) && !t.cutOff(id)
}

// outpaced reports whether the others would be much faster without this node's disk.
// One of them must not have resigned lately, nor be bound to hand leadership back, so
// that it cannot go round and round.
func (t *term) outpaced() bool {
	each, total := t.store.Log.SlowSyncs()
	reports := *t.reports.Load()
	better := func(s raft.Server) bool {
		r := reports[string(s.ID)]
		took, known := t.syncTimeOf(string(s.ID), reports)
		return known && took <= each/slowDiskRatio && !r.Reluctant && r.Shortage <= reports[t.id].Shortage && r.DivergedIndex == 0
	}
	// The others may reach a voter that this node cannot. If they do not, replaceable finds out.
	mayBeFast := func(id string) bool {
		took, known := t.syncTimeOf(id, reports)
		return id != t.id && (!known || took <= each/slowDiskRatio)
	}
	return total >= slowDiskTime && transport.Majority(t.members(), mayBeFast) && slices.ContainsFunc(t.votersBut(t.id), better)
}

// syncTimeOf returns a bound on the time of a follower's latest sync, if one is known.
func (t *term) syncTimeOf(id string, reports map[string]report) (took time.Duration, known bool) {
	switch r, reported := reports[id]; {
	case !reported:
		took = t.transport.Progress(t.number, id).AppendTime
		return took, took > 0 && t.answers(id) && !t.cutOff(id)
	case r.Stalled || r.SyncTime == nil:
		return math.MaxInt64, true
	default:
		return *r.SyncTime, true
	}
}

func (t *term) resign(reason error) {
	if !t.leads(t.number) {
		return
	}
	t.logger.Warn("resigning as leader", "reason", reason, "term", t.number)
	now := time.Now()
	t.resignation.last.Store(&now)
	t.setObstructed(errors.Is(reason, errObstructed) || errors.Is(reason, errUncalled)) // what waits has been stuck for as long
	t.transport.StepDown(t.number)
}

// answerComplaint notes that some of a follower's calls do not get through.
func (n *Node) answerComplaint(from string) error {
	t, err := n.serving()
	if err == nil {
		t.fitness.complaints.Store(from, time.Now())
	}
	return err
}
