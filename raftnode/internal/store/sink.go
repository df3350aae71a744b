package store

import (
	"bufio"
	"errors"
	"fmt"
	"hash"
	"os"
	"path/filepath"
	"syscall"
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

var (
	errCancelled = errors.New("the snapshot was cancelled")
	errLogsRoom  = fmt.Errorf("%w, but for what the log needs", syscall.ENOSPC)
)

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
	if err := s.makeRoom(len(p)); err != nil {
		return 0, s.fail(err)
	}
	n, err := s.buffered.Write(p)
	s.store.disk.room.lend(int64(n))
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

// makeRoom fails if the log needs the room for size more bytes.
func (s *sink) makeRoom(size int) error {
	fits := func() bool { return s.store.disk.room.read().fitsSnapshot(size) }
	if fits() {
		return nil
	}
	if err := s.store.Shed(); err != nil {
		return err
	}
	if !fits() {
		return errLogsRoom
	}
	return nil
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
	if err := s.store.log.flushTerm(); err != nil { // for the same reason as before a change to the log
		return errors.Join(err, s.Cancel())
	}
	if err := s.finish(); err != nil {
		return s.fail(err)
	}
	err := s.publish()
	if !s.ended {
		return s.fail(err)
	}
	return s.err
}

// publish gives the finished folder its name, after which there is no way back.
func (s *sink) publish() error {
	s.store.changing.Lock()
	defer s.store.changing.Unlock()
	if err := s.fs.Rename(s.dir(), filepath.Join(s.store.dir, s.ID())); err != nil {
		return err
	}
	s.ended = true
	defer s.store.disk.room.endLoan(s.meta.Size) // not before the oldest has made way
	s.err = s.store.publish(SnapshotInfo{ID: s.ID(), Index: s.meta.Index, Term: s.meta.Term, Bytes: s.meta.Size, Time: time.Now()})
	return s.err
}

// finish makes the folder's contents durable.
func (s *sink) finish() error {
	if err := errors.Join(s.sync(), s.closeState()); err != nil {
		return err
	}
	s.meta.CRC = s.sum.Sum(nil)
	return writeMeta(s.fs, s.dir(), &s.meta)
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
	_ = s.closeState() // its contents no longer matter
	s.ended, s.err = true, errCancelled
	defer s.store.disk.room.endLoan(s.meta.Size)
	return s.fs.RemoveAll(s.dir())
}

// fail ends the snapshot after a write that failed. Lack of room leaves the node
// running: nothing relies on the snapshot yet, and the log has all that it had.
func (s *sink) fail(cause error) error {
	cleanup := s.Cancel()
	if cleanup == nil && (errors.Is(cause, syscall.ENOSPC) || errors.Is(cause, syscall.EDQUOT)) {
		s.err = errors.Join(fmt.Errorf("no room for a snapshot in %s: %w", s.store.dir, cause), s.store.Shed())
	} else {
		s.err = s.store.disk.wrote(s.dir(), errors.Join(cause, cleanup))
	}
	return s.err
}
