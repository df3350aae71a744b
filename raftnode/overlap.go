package raftnode

import (
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// A leader syncs its log while the followers sync theirs, not before.
//
// Raft counts the leader's copy as soon as StoreLogs returns. With two voters or
// more, that copy alone commits nothing: it takes a follower's answer too, and the
// transport withholds every answer until the leader has synced what it covers. So
// the commit index never passes what a majority has synced. A change of membership
// alters the count, and is synced at once, with all before it.
//
// A leader that crashes may lose an entry that a follower holds. It can never lead
// in that term again, so no other entry gets the same index and term. One that steps
// down syncs before it acknowledges entries to its successor.

// postponeSync runs on Raft's main loop, so the state and the members hold still.
func (n *Node) postponeSync(entries []*raft.Log) bool {
	if t := n.term.Load(); t == nil || !n.leads(t.number) ||
		slices.ContainsFunc(entries, func(e *raft.Log) bool { return e.Type != raft.LogCommand }) ||
		transport.Majority(n.members(), func(id string) bool { return id == n.id }) {
		return false
	}
	signal(n.unsynced)
	return true
}

func (n *Node) syncLog() {
	for {
		select {
		case <-n.unsynced:
			last, _ := n.store.Log.LastIndex()
			_ = n.store.Log.Sync(last) // a failure stops the node
		case <-n.ctx.Done():
			return
		}
	}
}
