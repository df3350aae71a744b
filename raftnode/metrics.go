package raftnode

import (
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/histogram"
	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
)

// Metrics is what a node has counted since it started.
type Metrics struct {
	// SyncMicros is the time to append to the log and sync it.
	SyncMicros histogram.Counts
	// The size of the batches that this node has sent.
	BatchRequests, BatchBytes histogram.Counts
	// SnapshotMicros is the time to take a snapshot, SnapshotBytes the latest's size.
	SnapshotMicros  histogram.Counts
	SnapshotBytes   int64
	SnapshotsLoaded uint64
	// Elections counts those whose winner this node has learned of.
	Elections   uint64
	DiskStalled bool
	// DiskFreeBytes is -1 if the system does not tell.
	DiskFreeBytes int64
	// SnapshotFailed is set from a failed snapshot until one succeeds.
	SnapshotFailed bool
	// Followers is empty unless this node leads.
	Followers []Follower
}

// Follower is how far another member is behind the leader.
type Follower struct {
	Name       string
	LagEntries uint64
	LastSeen   time.Time // zero if it has not answered in this term
}

// Metrics returns this node's metrics in the group, without waiting for anything.
func (g *Group) Metrics() Metrics {
	meters, snapshots, disk := &g.group.Meters, g.group.Snapshots, g.host.Disk
	return Metrics{
		SyncMicros:    g.group.SyncMicros(),
		BatchRequests: meters.BatchRequests.Counts(), BatchBytes: meters.BatchBytes.Counts(),
		SnapshotMicros: meters.SnapshotMicros.Counts(), SnapshotBytes: snapshots.LatestBytes(),
		SnapshotsLoaded: meters.SnapshotsLoaded.Load(), Elections: meters.Elections.Load(),
		DiskStalled: disk.Stalled(), DiskFreeBytes: disk.FreeBytes(), SnapshotFailed: snapshots.Failed(),
		Followers: convert(g.group.Followers(), func(f group.Follower) Follower { return Follower(f) }),
	}
}
