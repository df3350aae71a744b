package group

import (
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
)

// Meters is what a group has counted since it started. raftnode.Metrics describes the fields.
type Meters struct {
	BatchRequests, BatchBytes, SnapshotMicros histogram.Histogram
	Elections, SnapshotsLoaded                atomic.Uint64

	lastTerm atomic.Uint64
}

// countElection notes that term has a leader, who may have been heard of before.
func (m *Meters) countElection(term uint64) {
	previous := m.lastTerm.Swap(term)
	if previous != term {
		m.Elections.Add(1)
	}
}

func (m *Meters) countBatch(submissions []*fsm.Submission) {
	size := 0
	for _, s := range submissions {
		size += s.Size()
	}
	m.BatchRequests.Add(uint64(len(submissions)))
	m.BatchBytes.Add(uint64(size))
}

// SyncMicros returns the times taken to append to the log and sync it.
func (g *Group) SyncMicros() histogram.Counts { return g.store.Log.SyncMicros.Counts() }

// Follower is how far another member is behind the leader.
type Follower struct {
	Name       string
	LagEntries uint64
	LastSeen   time.Time
}

// Followers returns nil unless this node leads.
func (g *Group) Followers() (followers []Follower) {
	t, commit := g.leadership.current(), g.replica.Raft.CommitIndex()
	for _, s := range g.replica.Members() {
		if t != nil && !g.replica.IsSelf(s) {
			p := t.Progress(string(s.ID))
			followers = append(followers, Follower{roster.NameOf(s.ID), commit - min(commit, p.Match), p.LastSeen})
		}
	}
	return followers
}
