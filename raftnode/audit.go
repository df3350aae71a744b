package raftnode

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
)

// This file is what a node makes of the leader's verdict on digests.

const (
	// missedChecks is for how many intervals between check points a finding holds.
	missedChecks = 3
	// alarmPause separates the log messages about a dispute.
	alarmPause = time.Minute

	disputeAdvice = "Clients may get different answers from different nodes. Start the voters that are down. " +
		"If all are up, choose the node to trust: see \"No majority agrees\" in the manual."
)

var errDiverged = errors.New("UNAVAILABLE this node's data differs from the majority's: use another node, and see this one's log")

// findings is what digests have shown. The numbers are log indexes, or 0.
type findings struct {
	// The last check points at which this node agreed with a majority, and did not.
	verified, outvoted uint64
	// diverged is the first at which it did not, until it has healed.
	diverged uint64
	// healedAt is that of its first sound snapshot after that.
	healedAt uint64
	// mismatch is the last at which any two nodes differed, and unsettled says that some still do.
	mismatch  uint64
	unsettled bool
	// disputed is one at which voters differed, and no majority agreed.
	disputed uint64
	// contested is the last dispute about this node's own digest. It is stored, and only a majority ends it.
	contested uint64
	// contestedAnywhere is the same of any member, as the leader last said.
	contestedAnywhere uint64
	// settled is the last at which any majority is known to have agreed. That ends all earlier disputes.
	settled uint64

	verifiedUntil, disputedUntil time.Time
	// A dispute is announced from announceAt on. Most end sooner, with a slower voter's digest.
	announceAt, alarmedAt time.Time
}

// inDispute lapses by itself: the next leader may be unable to judge until it has
// sent a snapshot, which the dispute forbids.
func (f findings) inDispute() bool { return f.disputed != 0 && time.Now().Before(f.disputedUntil) }

// lastingDispute returns the index of a dispute that an operator should hear of, or 0.
func (f findings) lastingDispute() uint64 {
	switch {
	case time.Now().Before(f.announceAt):
		return 0
	case f.inDispute():
		return f.disputed
	}
	return max(f.contested, f.contestedAnywhere)
}

// dispute notes one that holds for now.
func (f *findings) dispute(index uint64, interval time.Duration) {
	f.disputed, f.disputedUntil = index, time.Now().Add(missedChecks*interval)
}

// settle notes that a majority has agreed at index.
func (f *findings) settle(index uint64) {
	f.settled = max(f.settled, index)
	for _, dispute := range []*uint64{&f.disputed, &f.contested, &f.contestedAnywhere} {
		if *dispute <= f.settled {
			*dispute = 0
		}
	}
}

func (f findings) lately() bool { return time.Now().Before(f.verifiedUntil) }

// status returns the word for Status.Digests.
func (f findings) status() string {
	switch {
	case f.diverged != 0:
		return "diverged"
	case f.unsettled || f.inDispute() || max(f.contested, f.contestedAnywhere) != 0:
		return "mismatch"
	case !f.lately():
		return "unverified"
	}
	return "ok"
}

// trusted reports whether another node may heal from this one.
func (f findings) trusted() bool { return f.diverged == 0 && !f.inDispute() && f.lately() }

type audit struct {
	verdict  atomic.Pointer[verdict]  // this node's latest as leader
	findings atomic.Pointer[findings] // never nil
	changing sync.Mutex               // orders changes to findings
}

func (a *audit) latestVerdict() verdict {
	if v := a.verdict.Load(); v != nil {
		return *v
	}
	return verdict{}
}

func (a *audit) found() findings { return *a.findings.Load() }

func (a *audit) diverged() bool { return a.findings.Load().diverged != 0 }

// updateFindings puts a change in force before it waits for the disk, which may be slow.
func (n *Node) updateFindings(change func(*findings)) {
	a := &n.audit
	a.changing.Lock()
	before := a.found()
	f := before
	change(&f)
	a.findings.Store(&f)
	a.changing.Unlock()
	if f.diverged != before.diverged || before.contested == 0 && f.contested != 0 { // the rest can wait for tendState
		n.storeFindings()
	}
}

// Outvoted returns the last check point at which a majority has disagreed with this node
// since it started, or 0. If that has changed, a view from before may be wrong.
func (n *Node) Outvoted() uint64 { return n.audit.found().outvoted }

// refusal returns the error that a diverged node gives every client. It still
// votes and stores the log, which is sound.
func (a *audit) refusal() error {
	if a.diverged() {
		return errDiverged
	}
	return nil
}

func (n *Node) hearVerdict(v verdict) {
	if !v.fromLeader() {
		return
	}
	n.updateFindings(func(f *findings) {
		n.compareOwnDigests(f, v.Agreed)
		n.noteDifferences(f, v)
		n.noteDispute(f, v)
	})
}

// compareOwnDigests heeds each check point once.
func (n *Node) compareOwnDigests(f *findings, agreed []fsm.Check) {
	// Without writes there are no new check points, and the last one still holds.
	renew := func() { f.verifiedUntil = time.Now().Add(missedChecks*n.checkInterval() + 4*n.config.pulse()) }
	for _, own := range n.fsm.Checks() {
		switch i := slices.IndexFunc(agreed, func(c fsm.Check) bool { return c.Index == own.Index }); {
		case i < 0:
		case own.Index == f.verified && own.Index == n.fsm.Applied():
			renew()
		case own.Index <= max(f.verified, f.outvoted):
		case agreed[i] == own:
			f.verified = own.Index
			renew()
		case f.diverged != 0:
			f.outvoted = own.Index
		default:
			f.outvoted, f.diverged = own.Index, own.Index
			n.logger.Error("digest mismatch: this node's data differs from the majority's, and it serves no commands until it has healed",
				"index", own.Index, "digest", own.Digest, "majority", agreed[i].Digest, "dir", n.config.Dir)
		}
	}
}

func (n *Node) noteDifferences(f *findings, v verdict) {
	f.unsettled = v.Mismatch != 0
	if v.Mismatch > f.mismatch {
		f.mismatch = v.Mismatch
		n.logger.Error("digest mismatch: replicas hold different data at the same log index", "index", v.Mismatch)
	}
}

func (n *Node) noteDispute(f *findings, v verdict) {
	f.contestedAnywhere = v.Contested
	f.settle(v.Settled)
	for _, agreed := range v.Agreed {
		f.settle(agreed.Index)
	}
	if v.Disputed > f.settled {
		if !f.inDispute() && f.contested == 0 {
			f.announceAt = time.Now().Add(max(n.config.digestInterval(), n.checkInterval()/10))
		}
		f.dispute(v.Disputed, n.config.digestInterval())
		if v.Disputed > f.contested && slices.ContainsFunc(n.fsm.Checks(), func(own fsm.Check) bool { return own.Index == v.Disputed }) {
			f.contested = v.Disputed
		}
	}
	if index := f.lastingDispute(); index != 0 && time.Since(f.alarmedAt) > alarmPause {
		f.alarmedAt = time.Now()
		n.logger.Error("digest mismatch: no majority agrees on the data", "index", index, "advice", disputeAdvice)
	}
}
