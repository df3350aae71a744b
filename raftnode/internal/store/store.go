// Package store is a node's data directory: its identity, and one Raft group's
// log, votes and snapshots.
//
//	node.json                the identity
//	group-0/stable.db        term, vote and start count; its lock guards the directory
//	group-0/log/ or log.db   the log, as segments or in bolt
//	group-0/*.mark           how far each of the two has got
//	group-0/replaying        left by a start that died in its replay, with the entry if it noted that
//	group-0/snapshots/ID/    state.bin, an RDB file, and its metadata
//	diverged/INDEX.rdb       states that were found to differ, for a bug report
//	cut/CLUSTER-INDEX.jsonl  entries that a recovery cut off the log
//
// Everything stored carries a checksum, and Open verifies it all. A failed write
// is never retried, since the kernel may have dropped the data it reported on:
// the first failure is passed to OnFailure, and the node stops. Only a snapshot
// that finds no room is just dropped.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const (
	groupDir   = "group-0"
	stableFile = "stable.db"

	maxEpochStep = 1 << 32
)

// The kinds of log store.
const (
	Segments = "segments"
	Bolt     = "bolt"
)

var logPaths = map[string]string{Segments: "log", Bolt: "log.db"}

// Store is an open data directory.
type Store struct {
	Log       *Log
	Stable    *Stable
	Snapshots *Snapshots
	Replay    *Replay
	// Epoch is higher at every Open, and PreviousEpoch is the one that Open found.
	// The step is random, so that a directory that was set back to an older copy
	// does not repeat an epoch.
	Epoch, PreviousEpoch uint64

	dir      string
	identity atomic.Pointer[Identity]
	disk     disk
}

// Open opens dir, or creates it for a node called name, with that kind of log store.
func Open(files vfs.FS, dir, name, logStore string, logger *slog.Logger) (*Store, error) {
	return open(&Store{dir: dir, disk: disk{fs: files}}, Identity{Format: fsm.OldestFormat, Name: name, LogStore: logStore}, logger)
}

// OpenReadOnly opens and verifies dir as it is, without repairing anything.
func OpenReadOnly(files vfs.FS, dir string) (*Store, error) {
	return open(&Store{dir: dir, disk: disk{fs: files, readOnly: true}}, Identity{}, slog.New(slog.DiscardHandler))
}

// open makes a new directory's identity from made.
func open(s *Store, made Identity, logger *slog.Logger) (*Store, error) {
	dir := s.dir
	s.disk.room.fs, s.disk.room.dir = s.disk.fs, dir
	// First, so that a directory of a newer version is refused untouched.
	id, err := readIdentity(s.disk.fs, dir)
	if err != nil {
		return nil, err
	}
	if id == nil && s.disk.readOnly {
		return nil, fmt.Errorf("%s is not a node's data directory: it has no %s", dir, identityFile)
	}
	if id != nil {
		made = *id
	}
	if logPaths[made.LogStore] == "" {
		return nil, fmt.Errorf("%s: this version of Redoubt has no log store %q", dir, made.LogStore)
	}
	if made.LogStore == Bolt && s.disk.fs != vfs.OS {
		return nil, fmt.Errorf("%s: the log store %q needs the operating system's files", dir, Bolt)
	}
	group := filepath.Join(dir, groupDir)
	for _, file := range []string{stableFile, logPaths[made.LogStore]} {
		// It would start over empty, and the node forget what it promised.
		path := filepath.Join(group, file)
		size, isDir, err := s.disk.fs.Stat(path)
		if id != nil && id.Cluster != "" && (errors.Is(err, fs.ErrNotExist) || err == nil && size == 0 && !isDir) {
			return nil, damaged(path, errors.New("it is missing or empty"))
		}
	}
	if err := s.disk.fs.MkdirAll(group); err != nil {
		return nil, err
	}
	if err := s.open(group, made, logger); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) open(group string, made Identity, logger *slog.Logger) (err error) {
	if s.Stable, err = openStable(filepath.Join(group, stableFile), &s.disk); err != nil {
		return err
	}
	if s.Log, err = openLog(filepath.Join(group, logPaths[made.LogStore]), made.LogStore, &s.disk, s.Stable.Flush); err != nil {
		return err
	}
	if s.Snapshots, err = openSnapshots(group, s.Log, &s.disk, logger); err != nil {
		return err
	}
	last, _ := s.LastEntry()
	s.Replay = openReplay(s.disk.fs, group, last)
	if s.Epoch, err = s.Stable.GetUint64(keyEpoch); err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return err
	}
	s.PreviousEpoch = s.Epoch
	if err := s.loadIdentity(made); err != nil || s.disk.readOnly {
		return err
	}
	if err := errors.Join(vfs.Sync(s.disk.fs, group), vfs.Sync(s.disk.fs, s.dir)); err != nil {
		return err
	}
	// The parent may be closed to us, but then we did not just make the directory.
	if err := vfs.Sync(s.disk.fs, filepath.Dir(filepath.Clean(s.dir))); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	s.Epoch += 1 + rand.Uint64N(maxEpochStep)
	return s.Stable.SetUint64(keyEpoch, s.Epoch)
}

// Empty reports whether the node holds neither log entries nor a snapshot.
func (s *Store) Empty() bool {
	last, _ := s.Log.LastIndex()
	return last == 0 && s.Snapshots.Latest().Index == 0
}

// FirstIndex returns the first entry that the log holds, or the one after the latest
// snapshot if it holds none.
func (s *Store) FirstIndex() uint64 {
	first, _ := s.Log.bounds()
	return cmp.Or(first, s.Snapshots.Latest().Index+1)
}

// LastEntry returns the last entry of the log or of the latest snapshot, whichever
// is later. It does not wait for a write, so the entry may not be synced yet.
func (s *Store) LastEntry() (index, term uint64) {
	l := s.Log
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.last > l.base {
		return l.last, l.lastTerm
	}
	return l.base, l.baseTerm
}

// OnFailure sets what is called, on the goroutine that met it, with a failed
// write or damage found after Open. It may end that goroutine.
func (s *Store) OnFailure(handle func(error)) { s.disk.onFailure = handle }

// Stalled reports whether a write has been waiting for the disk for too long.
func (s *Store) Stalled() bool { return s.disk.stalls.Load() > 0 }

// Close stores the current term, closes the files and unlocks the directory.
func (s *Store) Close() (err error) {
	if s.Replay != nil {
		s.Replay.close()
	}
	if s.Log != nil {
		err = s.Log.close()
	}
	if s.Stable != nil {
		err = errors.Join(err, s.Stable.close())
	}
	return err
}
