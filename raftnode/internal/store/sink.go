package store

import (
	"bufio"
	"errors"
	"hash"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const (
	// syncEveryBytes keeps a snapshot from piling up in the page cache. One large sync
	// at the end would hold up the log's.
	syncEveryBytes  = 4 << 20
	sinkBufferBytes = 64 << 10
)

var errCancelled = errors.New("the snapshot was cancelled")

// sink is a snapshot being written.
type sink struct {
	store    *Snapshots
	fs       vfs.FS
	meta     snapshotMeta
	state    vfs.File // nil once closed
	buffered *bufio.Writer
	sum      hash.Hash64
	synced   int64

	ended bool
	err   error // why it ended, unless it was published
}

func createSink(store *Snapshots, meta raft.SnapshotMeta) (*sink, error) {
	s := &sink{store: store, fs: store.disk.fs, meta: snapshotMeta{SnapshotMeta: meta}, sum: newStateSum()}
	err := s.fs.MkdirAll(s.dir())
	if err == nil {
		s.state, err = s.fs.Open(filepath.Join(s.dir(), stateFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	}
	if err != nil {
		return nil, s.fail(err)
	}
	s.buffered = bufio.NewWriterSize(s.state, sinkBufferBytes)
	return s, nil
}

func (s *sink) ID() string { return s.meta.ID }

func (s *sink) dir() string { return filepath.Join(s.store.dir, s.ID()+tmpSuffix) }

func (s *sink) Write(p []byte) (int, error) {
	if s.ended {
		return 0, errors.Join(os.ErrClosed, s.err)
	}
	n, err := s.buffered.Write(p)
	s.sum.Write(p[:n])
	s.meta.Size += int64(n)
	if err == nil && s.meta.Size-s.synced >= syncEveryBytes {
		err = s.sync()
	}
	if err != nil {
		return n, s.fail(err)
	}
	return n, nil
}

func (s *sink) sync() error {
	if err := s.buffered.Flush(); err != nil {
		return err
	}
	s.synced = s.meta.Size
	return s.state.Sync()
}

// Close publishes the snapshot. Raft may call it twice, and gets the same result.
func (s *sink) Close() error {
	if s.ended {
		return s.err
	}
	if err := s.finish(); err != nil {
		return s.fail(err)
	}
	s.ended = true
	s.err = s.store.publish(SnapshotInfo{ID: s.ID(), Index: s.meta.Index, Term: s.meta.Term, Bytes: s.meta.Size, Time: time.Now()})
	return s.err
}

// finish makes the folder's contents durable, and only then gives it its name.
func (s *sink) finish() error {
	if err := errors.Join(s.sync(), s.closeState()); err != nil {
		return err
	}
	s.meta.CRC = s.sum.Sum(nil)
	if err := writeMeta(s.fs, s.dir(), &s.meta); err != nil {
		return err
	}
	return s.fs.Rename(s.dir(), filepath.Join(s.store.dir, s.ID()))
}

func (s *sink) closeState() error {
	if s.state == nil {
		return nil
	}
	state := s.state
	s.state = nil
	return state.Close()
}

// Cancel removes the snapshot, unless it is published.
func (s *sink) Cancel() error {
	if s.ended {
		return nil
	}
	s.ended, s.err = true, errCancelled
	_ = s.closeState() // its contents no longer matter
	return s.fs.RemoveAll(s.dir())
}

// fail ends the snapshot after a write that failed.
func (s *sink) fail(cause error) error {
	cause = errors.Join(cause, s.Cancel())
	s.err = s.store.disk.wrote(s.dir(), cause)
	return s.err
}
