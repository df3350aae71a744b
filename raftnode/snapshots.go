package raftnode

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

const (
	// entryOverheadBytes is roughly what an entry costs on disk beyond its data.
	entryOverheadBytes = 256
	// minKeptEntries spares a follower that is a moment behind a snapshot.
	minKeptEntries = 32
	// maxHeldSnapshots bounds how long the log is kept for a slow follower.
	maxHeldSnapshots = 8
)

type snapshotter struct {
	busy           waitlock.Mutex // held while taking or installing one
	history        []uint64       // indexes of the last snapshots; under busy
	entries, bytes atomic.Int64   // applied since the last
	savedChanges   atomic.Int64   // FSM.Changes as of the last
	due            chan struct{}
	requested      atomic.Bool
	saving         atomic.Int32 // snapshots requested or being taken
}

func (s *snapshotter) init() { s.due = make(chan struct{}, 1) }

func (s *snapshotter) resetGrowth() {
	s.entries.Store(0)
	s.bytes.Store(0)
}

func (n *Node) noteGrowth(size int) {
	n.snapshots.entries.Add(1)
	if n.snapshots.bytes.Add(int64(size)); n.snapshotDue() {
		signal(n.snapshots.due)
	}
}

// snapshotDue counts bytes as well as entries, since one entry is a whole batch.
// Waiting for half the last snapshot's size keeps the cost per write constant.
func (n *Node) snapshotDue() bool {
	entries, bytes := n.snapshots.entries.Load(), n.snapshots.bytes.Load()
	return (uint64(entries) >= n.config.SnapshotEntries || bytes >= n.config.SnapshotBytes) &&
		bytes+entries*entryOverheadBytes >= n.store.Snapshots.Latest().Bytes/2
}

func (n *Node) takeSnapshots() {
	for {
		select {
		case <-n.snapshots.due:
		case <-n.ctx.Done():
			return
		}
		requested := n.snapshots.requested.Swap(false)
		if !requested && !n.snapshotDue() {
			continue
		}
		if err := n.Snapshot(); err != nil && n.ctx.Err() == nil {
			n.logger.Warn("cannot take a snapshot", "error", err)
		}
		if requested {
			n.snapshots.saving.Add(-1)
		}
	}
}

// RequestSnapshot has a snapshot taken in the background. It returns false if that
// has to wait for another.
func (n *Node) RequestSnapshot() bool {
	s := &n.snapshots
	idle := s.saving.Add(1) == 1
	if s.requested.Swap(true) {
		s.saving.Add(-1)
	}
	signal(s.due)
	return idle
}

// Snapshot writes a snapshot of this replica, and compacts the log.
func (n *Node) Snapshot() error {
	s := &n.snapshots
	s.saving.Add(1)
	defer s.saving.Add(-1)
	s.busy.Lock()
	defer s.busy.Unlock()
	previous, began := n.store.Snapshots.Latest().Index, time.Now()
	if n.fsm.Applied() <= previous {
		return nil
	}
	s.history = append(s.history[max(0, len(s.history)+1-maxHeldSnapshots):], previous)
	n.store.Log.KeepAfter(n.compactionLimit())
	if err := n.resolve(n.ctx, n.raft.Snapshot()); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	n.meters.snapshotMicros.Since(began)
	latest := n.store.Snapshots.Latest()
	n.logger.Info("took a snapshot", "index", latest.Index, "bytes", latest.Bytes, "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// compactionLimit keeps the log since the previous snapshot, so that the node can
// fall back on that, and what a live follower has yet to receive, so that one
// loading a snapshot is not left behind again before it is done.
func (n *Node) compactionLimit() uint64 {
	history, applied := n.snapshots.history, n.fsm.Applied()
	limit := min(history[len(history)-1], applied-min(applied, minKeptEntries))
	if t := n.term.Load(); t != nil {
		for _, s := range n.members() {
			if p := n.transport.Progress(t.number, string(s.ID)); time.Since(p.LastSeen) < n.config.peerSilence() {
				limit = min(limit, max(p.Needs, history[0]))
			}
		}
	}
	return limit
}

// SnapshotState says whether a snapshot is being taken, when the last was, and
// how many commands have changed a key since.
func (n *Node) SnapshotState() (saving bool, last time.Time, changes int64) {
	saved := n.snapshots.savedChanges.Load()
	return n.snapshots.saving.Load() > 0, n.store.Snapshots.Latest().Time, n.fsm.Changes() - saved
}
