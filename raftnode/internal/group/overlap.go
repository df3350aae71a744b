package group

import (
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// overlap lets a leader sync its log while the followers sync theirs, not before.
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
type overlap struct {
	replica    *consensus.Replica
	leadership *leadership
	log        *store.Log
	unsynced   timing.Signal
}

// postponeSync reports whether the log may leave the sync of entries to run. It is called
// on Raft's main loop, so the state and the members hold still.
func (o *overlap) postponeSync(entries []*raft.Log) bool {
	if o.leadership.leading() == nil ||
		slices.ContainsFunc(entries, func(e *raft.Log) bool { return e.Type != raft.LogCommand }) ||
		roster.Majority(o.replica.Members(), func(id string) bool { return id == o.replica.ID }) {
		return false
	}
	o.unsynced.Notify()
	return true
}

func (o *overlap) run() {
	for {
		select {
		case <-o.unsynced:
			last, _ := o.log.LastIndex()
			_ = o.log.Sync(last) // a failure stops the node
		case <-o.replica.Ctx.Done():
			return
		}
	}
}
