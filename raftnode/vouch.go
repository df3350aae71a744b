package raftnode

import (
	"errors"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// Snapshots are the one way in which a node's state reaches another unasked. These are
// the rules that keep a wrong one from spreading so.

var (
	errDiffers   = errors.New("this node's data differs from another's")
	errContested = errors.New("no majority agrees on the data, and this node's may be the only sound one")
)

// vouchFor returns an error if this node must not send its snapshot at index.
func (n *Node) vouchFor(index uint64) (transport.Assurance, error) {
	f := n.audit.found()
	a := transport.Assurance{Verified: index <= f.verified, Settled: f.settled}
	if f.diverged != 0 || index < f.healedAt || f.inDispute() && !a.Verified {
		n.logger.Warn("sending no snapshot", "reason", errDiffers)
		return a, errDiffers
	}
	return a, nil
}

// admitSnapshot returns an error if this node must not install the snapshot at index. Of
// an unverified one, it stores that its state may be about to become a copy.
func (n *Node) admitSnapshot(index uint64, a transport.Assurance) error {
	// A leader that needs this node for its quorum has no verdict to tell it by.
	n.updateFindings(func(f *findings) { f.settle(a.Settled) })
	switch {
	case a.Verified:
		return nil
	case n.audit.found().contested != 0:
		return errContested
	case !n.store.FitsIdentity():
		return errDiskFull
	}
	n.updateIdentity(func(id *store.Identity) { id.Copied = max(id.Copied, index) })
	return n.Err()
}
