package raftnode

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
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

	defaultSnapshotApplyTime = 10 * time.Second
	// applyTimePerByte, of the last snapshot, keeps slow entries from causing more work than they are.
	applyTimePerByte = 100 * time.Nanosecond

	// The pause after a snapshot that failed, or left the disk short of room,
	// doubles from the one to the other.
	minSnapshotPause = time.Second
	maxSnapshotPause = 30 * time.Second
	// turnTimeout bounds the survey before a snapshot, and the pause before the next.
	// Both get longer where members are slow to answer.
	turnTimeout = 200 * time.Millisecond
	// turnPauseRatio keeps a node's claim down for most of the time, or all would see another's for ever.
	turnPauseRatio = 4
)

type snapshotter struct {
	busy           waitlock.Mutex // held while taking or installing one
	history        []uint64       // indexes of the last snapshots; under busy
	entries, bytes atomic.Int64   // applied since the last
	savedChanges   atomic.Int64   // FSM.Changes as of the last
	savedApplyTime atomic.Int64   // FSM.ApplyTime, likewise
	due            chan struct{}
	requested      atomic.Bool
	saving         atomic.Int32 // snapshots requested or being taken
	claimsTurn     atomic.Bool
	failed         atomic.Bool               // the last attempt did
	pause          time.Duration             // after the last attempt; under busy
	notBefore      atomic.Pointer[time.Time] // when a due snapshot may start; nil for now
}

func (s *snapshotter) init() { s.due = make(chan struct{}, 1) }

func (n *Node) resetGrowth() {
	s := &n.snapshots
	s.entries.Store(0)
	s.bytes.Store(0)
	s.savedApplyTime.Store(int64(n.fsm.ApplyTime()))
}

func (n *Node) noteGrowth(size int) {
	n.snapshots.entries.Add(1)
	if n.snapshots.bytes.Add(int64(size)); n.snapshotDue() {
		signal(n.snapshots.due)
	}
}

// snapshotDue reports whether there is a reason for a snapshot that nobody asked for.
func (n *Node) snapshotDue() bool {
	return n.logGrown(1) || n.snapshots.failed.Load() || n.store.ShortOfRoom() && n.snapshotFreesRoom()
}

// logGrown reports whether the log has grown by so many times the threshold.
//
// It counts bytes as well as entries, since one entry is a whole batch. Waiting for
// half the last snapshot's size keeps the cost per write constant. It counts time too,
// since a short log of slow scripts could keep a node that restarts busy for hours.
func (n *Node) logGrown(times int64) bool {
	took := (n.fsm.ApplyTime() - time.Duration(n.snapshots.savedApplyTime.Load())) / time.Duration(times)
	excess := took - cmp.Or(n.config.SnapshotApplyTime, defaultSnapshotApplyTime)
	if excess > 0 && excess >= time.Duration(n.store.Snapshots.Latest().Bytes)*applyTimePerByte {
		return true
	}
	entries, bytes := n.snapshots.entries.Load()/times, n.snapshots.bytes.Load()/times
	return (uint64(entries) >= n.config.SnapshotEntries || bytes >= n.config.SnapshotBytes) &&
		bytes+entries*entryOverheadBytes >= n.store.Snapshots.Latest().Bytes/2
}

func (n *Node) snapshotFreesRoom() bool {
	return n.fsm.Applied() > n.store.Snapshots.Latest().Index || n.store.Snapshots.HasSpares()
}

func (n *Node) takeSnapshots() {
	s := &n.snapshots
	again := time.NewTimer(0)
	defer again.Stop()
	for {
		select {
		case <-s.due:
		case <-again.C:
		case <-n.ctx.Done():
			return
		}
		requested, wait := s.requested.Swap(false), s.pauseLeft()
		switch {
		case requested:
			_ = n.Snapshot() // logged, and tried again
			s.saving.Add(-1)
		case !n.snapshotDue():
		case wait > 0:
			again.Reset(wait)
		default:
			n.tryDueSnapshot()
		}
	}
}

// tryDueSnapshot takes a snapshot, or puts it off while another member takes one.
//
// Members take turns, since a snapshot slows its node and a majority should stay
// quick. Each makes its claim before it looks at the others', so of two that can
// reach each other, at least one sees the other and steps back.
func (n *Node) tryDueSnapshot() {
	s := &n.snapshots
	s.claimsTurn.Store(true)
	defer s.claimsTurn.Store(false)
	urgent := n.logGrown(2) || n.store.ShortOfRoom()
	claimed, patience := time.Now(), max(turnTimeout, n.config.heartbeat())
	if !urgent && n.anotherSnapshots(n.gather(n.ctx, n.members(), verdict{}, patience, n.anotherSnapshots)) {
		longest := max(turnTimeout, turnPauseRatio*time.Since(claimed))
		s.putOff(longest/10 + rand.N(longest))
		return
	}
	_ = n.Snapshot() // logged, and tried again
}

func (n *Node) anotherSnapshots(reports map[string]report) bool {
	for id, r := range reports {
		if id != n.id && r.Snapshotting {
			return true
		}
	}
	return false
}

// active reports whether the node is taking a snapshot or is about to.
func (s *snapshotter) active() bool { return s.claimsTurn.Load() || s.saving.Load() > 0 }

// pace sets when a due snapshot may follow the one just tried. It runs under busy.
func (s *snapshotter) pace(slowDown bool) {
	if !slowDown {
		s.pause = 0
		s.notBefore.Store(nil)
		return
	}
	s.pause = min(max(2*s.pause, minSnapshotPause), maxSnapshotPause)
	s.putOff(s.pause)
}

// putOff makes a due snapshot wait for d.
func (s *snapshotter) putOff(d time.Duration) {
	s.notBefore.Store(new(time.Now().Add(d)))
	signal(s.due) // no write may come to do so
}

func (s *snapshotter) pauseLeft() time.Duration {
	if end := s.notBefore.Load(); end != nil {
		return time.Until(*end)
	}
	return 0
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

// Snapshot writes a snapshot of this replica, and compacts the log. If it fails,
// the node tries again later by itself.
func (n *Node) Snapshot() error {
	s := &n.snapshots
	s.saving.Add(1)
	defer s.saving.Add(-1)
	s.busy.Lock()
	defer s.busy.Unlock()
	hadSpares := n.store.Snapshots.HasSpares()
	err := n.writeSnapshot()
	if err != nil && hadSpares && !n.store.Snapshots.HasSpares() { // the store has made room since
		err = n.writeSnapshot()
	}
	if err == nil && n.store.ShortOfRoom() {
		err = n.shed()
	}
	s.failed.Store(err != nil)
	s.pace(err != nil || n.store.ShortOfRoom())
	if err != nil && n.ctx.Err() == nil {
		n.logger.Warn("cannot take a snapshot", "error", err, "retry_in", s.pause)
	}
	return err
}

// shed has the store remove its spares, on a goroutine that a failed write may end.
func (n *Node) shed() error {
	var err error
	var shedding sync.WaitGroup
	shedding.Go(func() { err = n.store.Snapshots.Shed() })
	shedding.Wait()
	return cmp.Or(err, n.Err())
}

// writeSnapshot runs under busy.
func (n *Node) writeSnapshot() error {
	s := &n.snapshots
	previous, began := n.store.Snapshots.Latest().Index, time.Now()
	if n.fsm.Begun() <= previous {
		return nil
	}
	if !slices.Contains(s.history, previous) { // else an earlier attempt failed
		s.history = append(s.history[max(0, len(s.history)+1-maxHeldSnapshots):], previous)
	}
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
			if p := n.transport.Progress(t.number, string(s.ID)); time.Since(p.LastSeen) < n.config.peerSilence() && !t.cutOff(string(s.ID)) {
				limit = min(limit, max(p.Needs, history[0]+1)-1) // an append names the entry before it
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
