package raftnode

import "github.com/redoubt-kv/redoubt/raftnode/internal/store"

// This file keeps in the node's identity those findings that must outlast a restart.

// recallFindings runs once the state is loaded, which may take longer than a dispute holds.
func (n *Node) recallFindings() {
	id := n.store.Identity()
	f := findings{diverged: id.Diverged, contested: id.Contested, settled: id.Settled}
	f.dispute(id.Contested, n.config.digestInterval()) // the other side may only be restarting too
	n.audit.findings.Store(&f)
}

// storeFindings writes them if they have changed. On a full disk it leaves that to a later call.
func (n *Node) storeFindings() {
	id := n.store.Identity()
	if n.applyFindings(&id) && n.store.FitsIdentity() {
		n.updateIdentity(func(id *store.Identity) { n.applyFindings(id) })
	}
}

func (n *Node) applyFindings(id *store.Identity) (changed bool) {
	marks := func() [4]uint64 { return [...]uint64{id.Diverged, id.Contested, id.Settled, id.Copied} }
	f, before := n.audit.found(), marks()
	id.Diverged, id.Contested = f.diverged, f.contested
	// It matters only to a node that needs the snapshot, and so has a dispute from before that.
	if id.Settled < n.store.Snapshots.Latest().Index {
		id.Settled = f.settled
	}
	if id.Copied < f.verified { // the node has its own say in digests again
		id.Copied = 0
	}
	return marks() != before
}
