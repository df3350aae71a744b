package host

import (
	"fmt"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// ShardLevel is the feature level that a sharded cluster needs.
const ShardLevel = 2

// CheckShards returns an error if the node was started for another count of shards than its cluster has.
func (c Config) CheckShards(cluster int) error {
	if c.Shards == 0 || c.Shards == cluster {
		return nil
	}
	return fmt.Errorf("this node was started with --shards %d, but its cluster was founded %s, which cannot be changed: "+
		"start it without --shards, or restore a backup into a new cluster", c.Shards, WithShards(cluster))
}

// WithShards words a count of shards as the flag that asks for it.
func WithShards(shards int) string {
	if shards == 0 {
		return "without --shards"
	}
	return fmt.Sprint("with --shards ", shards)
}

// Shards returns how many the cluster has. It is 0 until the node has found its cluster.
func (h *Host) Shards() int { return h.Identity.Load().Shards }

// GroupQuota returns one group's part of LogQuota.
func (h *Host) GroupQuota() int64 { return h.LogQuota() / int64(1+h.Shards()) }

// SnapshotTurn lets one group at a time write a snapshot, which bounds the memory, the disk
// and the processor time that they take from a node.
type SnapshotTurn struct {
	mu    waitlock.Mutex
	taken atomic.Bool
}

// Take waits for the turn, which release passes on.
func (t *SnapshotTurn) Take() (release func()) {
	t.mu.Lock()
	t.taken.Store(true)
	return func() {
		t.taken.Store(false)
		t.mu.Unlock()
	}
}

// Taken reports whether a group has the turn.
func (t *SnapshotTurn) Taken() bool { return t.taken.Load() }
