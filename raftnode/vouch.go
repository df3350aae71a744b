package raftnode

import (
	"errors"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// Snapshots are the one way in which a node's state reaches another unasked. These are
// the rules that keep a wrong one from spreading so.

var (
	errDiffers   = errors.New("this node's data differs from another's")
	errContested = errors.New("no majority agrees on the data, and this node's may be the only sound one")
)

// vouchFor returns an error if this node must not send its snapshot at index.
func (n *Node) vouchFor(index uint64) (verified bool, err error) {
	f := n.audit.found()
	verified = index <= f.verified
	if f.diverged != 0 || index < f.healedAt || f.inDispute() && !verified {
		n.logger.Warn("sending no snapshot", "reason", errDiffers)
		return false, errDiffers
	}
	return verified, nil
}

// noteCopy stores that this node's state may be about to become an unverified copy, unless
// it must not.
func (n *Node) noteCopy(index uint64) error {
	switch {
	case n.audit.found().contested != 0:
		return errContested
	case !n.store.FitsIdentity():
		return errDiskFull
	}
	n.updateIdentity(func(id *store.Identity) { id.Copied = max(id.Copied, index) })
	return n.Err()
}

// forgetVerifiedCopy gives the node its own say in digests again.
func (n *Node) forgetVerifiedCopy() {
	verified := func(copied uint64) bool { return copied != 0 && copied < n.audit.found().verified }
	if verified(n.store.Identity().Copied) && n.store.FitsIdentity() {
		n.updateIdentity(func(id *store.Identity) {
			if verified(id.Copied) { // a snapshot may have arrived meanwhile
				id.Copied = 0
			}
		})
	}
}
