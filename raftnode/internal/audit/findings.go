package audit

import (
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Findings is what digests have shown to one node, as of one moment. The numbers are log indexes, or 0.
type Findings struct {
	// The last check points at which this node agreed with a majority, and did not.
	verified, outvoted uint64
	// diverged is the first at which it did not, until it has healed.
	diverged uint64
	// healedAt is that of its first sound snapshot after that.
	healedAt uint64
	// mismatch is the last at which any two nodes differed, and differing says that some still do.
	mismatch  uint64
	differing bool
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
func (f Findings) inDispute() bool { return f.disputed != 0 && time.Now().Before(f.disputedUntil) }

// lastingDispute returns the index of a dispute that an operator should hear of, or 0.
func (f Findings) lastingDispute() uint64 {
	switch {
	case time.Now().Before(f.announceAt):
		return 0
	case f.inDispute():
		return f.disputed
	}
	return max(f.contested, f.contestedAnywhere)
}

// dispute notes one that holds for now.
func (f *Findings) dispute(index uint64, interval time.Duration) {
	f.disputed, f.disputedUntil = index, time.Now().Add(missedChecks*interval)
}

// settle notes that a majority has agreed at index.
func (f *Findings) settle(index uint64) {
	f.settled = max(f.settled, index)
	for _, dispute := range []*uint64{&f.disputed, &f.contested, &f.contestedAnywhere} {
		if *dispute <= f.settled {
			*dispute = 0
		}
	}
}

func (f Findings) verifiedLately() bool { return time.Now().Before(f.verifiedUntil) }

// trusted reports whether another node may heal from this one.
func (f Findings) trusted() bool { return f.diverged == 0 && !f.inDispute() && f.verifiedLately() }

// summary returns the word for Status.Digests.
func (f Findings) summary() string {
	switch {
	case f.diverged != 0:
		return "diverged"
	case f.differing || f.inDispute() || max(f.contested, f.contestedAnywhere) != 0:
		return "mismatch"
	case !f.verifiedLately():
		return "unverified"
	}
	return "ok"
}

// Outvoted returns the last check point at which a majority has disagreed with this node
// since it started, or 0.
func (f Findings) Outvoted() uint64 { return f.outvoted }

// AddToStatus fills in the fields about digests.
func (f Findings) AddToStatus(s *survey.Status) {
	s.Digests, s.DisputedIndex = f.summary(), f.lastingDispute()
	s.VerifiedIndex, s.DivergedIndex, s.MismatchIndex = f.verified, f.diverged, f.mismatch
}
