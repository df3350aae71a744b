package group

import (
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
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

// SnapshotPolicy says when a snapshot is due. raftnode.Tuning describes the fields.
type SnapshotPolicy struct {
	Entries   uint64
	Bytes     int64
	ApplyTime time.Duration
}

// SharedBy returns the policy of one of so many shards. Together their logs take no more disk,
// and no longer to replay, than that of one group would.
func (p SnapshotPolicy) SharedBy(shards int) SnapshotPolicy {
	p.Bytes = max(1, p.Bytes/int64(shards))
	p.ApplyTime = max(1, cmp.Or(p.ApplyTime, defaultSnapshotApplyTime)/time.Duration(shards))
	return p
}

// Snapshotter decides when a group takes a snapshot, and how much log it keeps.
type Snapshotter struct {
	policy      SnapshotPolicy
	replica     *consensus.Replica
	leadership  *leadership
	fsm         *fsm.FSM
	store       *store.Group
	gather      survey.Gather
	turn        *host.SnapshotTurn
	shortOfRoom func() bool  // of the disk
	failure     func() error // why the host has stopped by itself, or nil
	timeouts    timing.Timeouts
	meters      *Meters
	logger      *slog.Logger

	entries, bytes atomic.Int64  // applied since the last
	savedChanges   atomic.Int64  // FSM.Changes as of the last
	savedApplyTime atomic.Int64  // FSM.ApplyTime, likewise
	due            timing.Signal // has run look whether one is
	requested      atomic.Bool
	saving         atomic.Int32 // snapshots requested or being taken
	claimsTurn     atomic.Bool
	failed         atomic.Bool               // the last attempt did
	notBefore      atomic.Pointer[time.Time] // when a due snapshot may start; nil for now

	busy    waitlock.Mutex // held while taking or installing one
	history []uint64       // indexes of the last snapshots; under busy
	pause   time.Duration  // after the last attempt; under busy
}

// Lock waits for a snapshot that is being taken or installed, and keeps out others until Unlock.
func (s *Snapshotter) Lock() { s.busy.Lock() }

// Unlock undoes Lock.
func (s *Snapshotter) Unlock() { s.busy.Unlock() }

func (s *Snapshotter) resetGrowth() {
	s.entries.Store(0)
	s.bytes.Store(0)
	s.savedApplyTime.Store(int64(s.fsm.ApplyTime()))
}

func (s *Snapshotter) noteGrowth(size int) {
	s.entries.Add(1)
	s.bytes.Add(int64(size))
	if s.isDue() {
		s.due.Notify()
	}
}

// isDue reports whether there is a reason for a snapshot that nobody asked for.
func (s *Snapshotter) isDue() bool {
	return s.logGrown(1) || s.failed.Load() || s.shortOfRoom() && s.freesRoom()
}

// logGrown reports whether the log has grown by so many times the threshold.
//
// It counts bytes as well as entries, since one entry is a whole batch. Waiting for
// half the last snapshot's size keeps the cost per write constant. It counts time too,
// since a short log of slow scripts could keep a node that restarts busy for hours.
func (s *Snapshotter) logGrown(times int64) bool {
	took := (s.fsm.ApplyTime() - time.Duration(s.savedApplyTime.Load())) / time.Duration(times)
	excess := took - cmp.Or(s.policy.ApplyTime, defaultSnapshotApplyTime)
	if excess > 0 && excess >= time.Duration(s.store.Snapshots.Latest().Bytes)*applyTimePerByte {
		return true
	}
	entries, bytes := s.entries.Load()/times, s.bytes.Load()/times
	return (uint64(entries) >= s.policy.Entries || bytes >= s.policy.Bytes) &&
		bytes+entries*entryOverheadBytes >= s.store.Snapshots.Latest().Bytes/2
}

func (s *Snapshotter) freesRoom() bool {
	return s.fsm.Applied() > s.store.SnapshotIndex() || s.store.Snapshots.HasSpares()
}

// run takes the snapshots that are requested or due, until the group stops.
func (s *Snapshotter) run() {
	again := time.NewTimer(0)
	defer again.Stop()
	for {
		select {
		case <-s.due:
		case <-again.C:
		case <-s.replica.Ctx.Done():
			return
		}
		requested, wait := s.requested.Swap(false), s.PauseLeft()
		switch {
		case requested:
			_ = s.Take() // logged, and tried again
			s.saving.Add(-1)
		case !s.isDue():
		case wait > 0:
			again.Reset(wait)
		default:
			s.takeInTurn()
		}
	}
}

// takeInTurn takes a snapshot, or puts it off while another member takes one.
//
// Members take turns, since a snapshot slows its node and a majority should stay
// quick. Each makes its claim before it looks at the others', so of two that can
// reach each other, at least one sees the other and steps back.
func (s *Snapshotter) takeInTurn() {
	s.claimsTurn.Store(true)
	defer s.claimsTurn.Store(false)
	urgent := s.logGrown(2) || s.shortOfRoom()
	claimed, patience := time.Now(), max(turnTimeout, s.timeouts.Heartbeat())
	var reports survey.Reports
	if !urgent {
		reports = s.gather(s.replica.Ctx, s.replica.Members(), survey.Verdict{}, patience, s.anotherSnapshots)
	}
	if s.anotherSnapshots(reports) {
		longest := max(turnTimeout, turnPauseRatio*time.Since(claimed))
		s.putOff(longest/10 + rand.N(longest))
		return
	}
	_ = s.Take() // logged, and tried again
}

func (s *Snapshotter) anotherSnapshots(reports survey.Reports) bool {
	for id, r := range reports {
		if id != s.replica.ID && r.Snapshotting {
			return true
		}
	}
	return false
}

// active reports whether the node is taking a snapshot, of any group, or this one is about to.
func (s *Snapshotter) active() bool {
	return s.claimsTurn.Load() || s.saving.Load() > 0 || s.turn.Taken()
}

// pace sets when a due snapshot may follow the one just tried. It runs under busy.
func (s *Snapshotter) pace(slowDown bool) {
	if !slowDown {
		s.pause = 0
		s.notBefore.Store(nil)
		return
	}
	s.pause = min(max(2*s.pause, minSnapshotPause), maxSnapshotPause)
	s.putOff(s.pause)
}

// putOff makes a due snapshot wait for d.
func (s *Snapshotter) putOff(d time.Duration) {
	s.notBefore.Store(new(time.Now().Add(d)))
	s.due.Notify() // no write may come to do so
}

// PauseLeft returns how long a due snapshot has yet to wait.
func (s *Snapshotter) PauseLeft() time.Duration {
	if end := s.notBefore.Load(); end != nil {
		return time.Until(*end)
	}
	return 0
}

// Request has a snapshot taken in the background. It returns false if that
// has to wait for another.
func (s *Snapshotter) Request() bool {
	idle := s.saving.Add(1) == 1
	pending := s.requested.Swap(true)
	if pending {
		s.saving.Add(-1)
	}
	s.due.Notify()
	return idle
}

// Take writes a snapshot of this replica, and compacts the log. If it fails,
// the node tries again later by itself.
func (s *Snapshotter) Take() error {
	s.saving.Add(1)
	defer s.saving.Add(-1)
	s.busy.Lock()
	defer s.busy.Unlock()
	release := s.turn.Take()
	defer release()
	hadSpares := s.store.Snapshots.HasSpares()
	err := s.write()
	if err != nil && hadSpares && !s.store.Snapshots.HasSpares() { // the store has made room since
		err = s.write()
	}
	if err == nil && s.shortOfRoom() {
		err = s.shed()
	}
	s.failed.Store(err != nil)
	s.pace(err != nil || s.shortOfRoom())
	if err != nil && s.replica.Ctx.Err() == nil {
		s.logger.Warn("cannot take a snapshot", "error", err, "retry_in", s.pause)
	}
	return err
}

// shed has the store remove its spares, on a goroutine that a failed write may end.
func (s *Snapshotter) shed() error {
	var err error
	var shedding sync.WaitGroup
	shedding.Go(func() { err = s.store.Snapshots.Shed() })
	shedding.Wait()
	return cmp.Or(err, s.failure())
}

// write runs under busy.
func (s *Snapshotter) write() error {
	previous, began := s.store.SnapshotIndex(), time.Now()
	if s.fsm.Begun() <= previous {
		return nil
	}
	if !slices.Contains(s.history, previous) { // else an earlier attempt failed
		s.history = append(s.history[max(0, len(s.history)+1-maxHeldSnapshots):], previous)
	}
	s.store.Log.KeepAfter(s.compactionLimit())
	if err := consensus.Resolve(s.replica.Ctx, snapshotRequest{s.replica.Raft}); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	s.meters.SnapshotMicros.Since(began)
	latest := s.store.Snapshots.Latest()
	s.logger.Info("took a snapshot", "index", latest.Index, "bytes", latest.Bytes, "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// snapshotRequest is a raft.Future that also waits for Raft to take the request. That never happens
// once a failed write has ended Raft's goroutine, and the caller has the turn that other groups wait for.
type snapshotRequest struct{ raft *raft.Raft }

func (r snapshotRequest) Error() error { return r.raft.Snapshot().Error() }

// compactionLimit keeps the log since the previous snapshot, so that the node can
// fall back on that, and what a live follower has yet to receive, so that one
// loading a snapshot is not left behind again before it is done.
func (s *Snapshotter) compactionLimit() uint64 {
	history, applied := s.history, s.fsm.Applied()
	limit := min(history[len(history)-1], applied-min(applied, minKeptEntries))
	if t := s.leadership.current(); t != nil {
		for _, member := range s.replica.Members() {
			id := string(member.ID)
			if p := t.Progress(id); time.Since(p.LastSeen) < s.timeouts.PeerSilence() && !t.CutOff(id) {
				limit = min(limit, max(p.Needs, history[0]+1)-1) // an append names the entry before it
			}
		}
	}
	return limit
}

// State says whether a snapshot is being taken, when the last was, and
// how many commands have changed a key since.
func (s *Snapshotter) State() (saving bool, last time.Time, changes int64) {
	saved := s.savedChanges.Load()
	return s.saving.Load() > 0, s.store.Snapshots.Latest().Time, s.fsm.Changes() - saved
}

// Failed reports whether the last attempt at a snapshot failed.
func (s *Snapshotter) Failed() bool { return s.failed.Load() }

// LatestBytes returns the size of the latest snapshot.
func (s *Snapshotter) LatestBytes() int64 { return s.store.Snapshots.Latest().Bytes }
