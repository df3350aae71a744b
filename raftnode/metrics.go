package raftnode

import (
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// meters are what a node counts for Metrics.
type meters struct {
	batchRequests, batchBytes, snapshotMicros histogram.Histogram
	elections, lastTerm, snapshotsLoaded      atomic.Uint64
}

// countElection notes that term has a leader, who may have been heard of before.
func (m *meters) countElection(term uint64) {
	if m.lastTerm.Swap(term) != term {
		m.elections.Add(1)
	}
}

func (m *meters) countBatch(submissions []*fsm.Submission) {
	size := 0
	for _, s := range submissions {
		size += s.Size()
	}
	m.batchRequests.Add(uint64(len(submissions)))
	m.batchBytes.Add(uint64(size))
}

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

// Metrics returns this node's metrics, without waiting for anything.
func (n *Node) Metrics() Metrics {
	m := Metrics{
		SyncMicros:    n.store.Log.SyncMicros.Counts(),
		BatchRequests: n.meters.batchRequests.Counts(), BatchBytes: n.meters.batchBytes.Counts(),
		SnapshotMicros: n.meters.snapshotMicros.Counts(), SnapshotBytes: n.store.Snapshots.Latest().Bytes,
		SnapshotsLoaded: n.meters.snapshotsLoaded.Load(), Elections: n.meters.elections.Load(),
		DiskStalled: n.store.Stalled(), DiskFreeBytes: n.freeBytes(), SnapshotFailed: n.snapshots.failed.Load(),
	}
	t, commit := n.term.Load(), n.raft.CommitIndex()
	for _, s := range n.members() {
		if t != nil && string(s.ID) != n.id {
			p := n.transport.Progress(t.number, string(s.ID))
			m.Followers = append(m.Followers, Follower{nameOf(s.ID), commit - min(commit, p.Match), p.LastSeen})
		}
	}
	return m
}
