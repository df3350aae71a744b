package store

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"
)

// syncEveryBytes keeps a snapshot from piling up in the page cache. One large sync
// at the end would hold up the log's.
const syncEveryBytes = 4 << 20

// sink is a snapshot being written.
type sink struct {
	raft.SnapshotSink
	store        *Snapshots
	info         SnapshotInfo
	members      raft.Configuration
	membersIndex uint64

	synced int64
	closed bool
	err    error
}

func (s *sink) dir() string { return filepath.Join(s.store.dir, s.ID()+".tmp") }

func (s *sink) Write(p []byte) (int, error) {
	n, err := s.SnapshotSink.Write(p)
	if s.info.Bytes += int64(n); err == nil && s.info.Bytes-s.synced >= syncEveryBytes {
		s.synced, err = s.info.Bytes, syncPath(filepath.Join(s.dir(), "state.bin"))
	}
	return n, s.store.disk.wrote(s.dir(), err)
}

// Close repeats its first result, where the library's would turn to success.
func (s *sink) Close() error {
	if !s.closed {
		s.closed, s.err = true, s.publish()
	}
	return s.err
}

func (s *sink) publish() error {
	// This also syncs the snapshot's own folder, which the library does not.
	sum := metaSum(s.info.Index, s.info.Term, s.members, s.membersIndex, s.info.Bytes)
	// The library makes its files readable by all.
	err := errors.Join(os.Chmod(s.dir(), 0o700), os.Chmod(filepath.Join(s.dir(), "state.bin"), 0o600), os.Chmod(filepath.Join(s.dir(), "meta.json"), 0o600))
	if err := errors.Join(err, publish(filepath.Join(s.dir(), metaSumFile), sum)); err != nil {
		return s.store.disk.wrote(s.dir(), errors.Join(err, s.Cancel()))
	}
	if err := s.SnapshotSink.Close(); err != nil {
		return s.store.disk.wrote(s.dir(), err)
	}
	s.info.Time = time.Now()
	return s.store.adopt(s.info)
}
