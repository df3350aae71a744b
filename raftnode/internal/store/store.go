// Package store is a node's data directory: its identity, and the log, votes and
// snapshots of each of its Raft groups.
//
//	node.json                the identity
//	group-N/stable.db        term and vote; group 0's also has the epoch, and its lock guards the directory
//	group-N/log/ or log.db   the log, as segments or in bolt
//	group-N/*.mark           how far each of the two has got
//	group-N/replaying        left by a start that died in its replay, with the entry if it noted that
//	group-N/snapshots/ID/    state.bin, an RDB file, and its metadata
//	diverged/INDEX.rdb       group 0's states that were found to differ; another group's are in its folder
//	cut/CLUSTER-INDEX.jsonl  entries that a recovery cut off group 0's log; likewise
//
// Everything stored carries a checksum, and opening verifies it all. A failed write
// is never retried, since the kernel may have dropped the data it reported on:
// the first failure is passed to OnFailure, and the node stops. Only a snapshot
// that finds no room is just dropped.
//
// Unless its comment says otherwise, a method may be called from any goroutine. Locks
// are taken in this order: Snapshots.changing, Log.removing, Log.writing,
// Stable.writing, and last the mutexes of Log, Stable and the gauge of the disk's room.
// The first four are held while waiting for the disk, and OnFailure may run under them.
package store

import (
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
	// Group is group 0. It is open for as long as the directory is, since it holds
	// the lock and the epoch. Closing it unlocks the directory.
	*Group
	// Epoch is higher at every Open, and PreviousEpoch is the one that Open found.
	// The step is random, so that a directory that was set back to an older copy
	// does not repeat an epoch.
	Epoch, PreviousEpoch uint64

	dir      string
	identity atomic.Pointer[Identity]
}

// Open opens dir, or creates it for a node called name, with that kind of log store.
func Open(files vfs.FS, dir, name, logStore string, logger *slog.Logger) (*Store, error) {
	return open(newDisk(files, dir, false), dir, Identity{Format: fsm.OldestFormat, Name: name, LogStore: logStore}, logger)
}

// OpenReadOnly opens and verifies dir as it is, without repairing anything.
func OpenReadOnly(files vfs.FS, dir string) (*Store, error) {
	return open(newDisk(files, dir, true), dir, Identity{}, slog.New(slog.DiscardHandler))
}

// open makes a new directory's identity from made.
func open(d *disk, dir string, made Identity, logger *slog.Logger) (*Store, error) {
	s := &Store{Group: &Group{home: dir, disk: d}, dir: dir}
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
	group := filepath.Join(dir, groupDir(0))
	if id != nil && id.Cluster != "" {
		if err := checkFilesExist(s.disk.fs, group, made.LogStore); err != nil {
			return nil, err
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
	if err := s.openFiles(group, made.LogStore, logger); err != nil {
		return err
	}
	s.Epoch, err = s.Stable.GetUint64(keyEpoch)
	if err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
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

// Stalled reports whether a write of any group has been waiting for the disk for too long.
func (s *Store) Stalled() bool { return s.disk.stalls.Load() > 0 }
