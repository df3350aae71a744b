package store

import (
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// testFS is real files on a disk of a chosen size and speed.
type testFS struct {
	vfs.FS
	dir      string
	capacity int64
	hidden   bool // Space does not tell, as under a quota

	appendTime, recordTime time.Duration
	records                atomic.Int32 // writes of the stable record
}

func newTestFS(t *testing.T) *testFS {
	return &testFS{FS: vfs.OS, dir: t.TempDir(), capacity: 32 << 20}
}

func (f *testFS) open(t *testing.T) *Store {
	s, err := Open(f, f.dir, "n1", Segments, slog.New(slog.DiscardHandler))
	must(t, err)
	s.OnFailure(func(err error) { t.Errorf("the node would stop: %v", err) })
	return s
}

func (f *testFS) used() (bytes int64) {
	_ = filepath.WalkDir(f.dir, func(_ string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err == nil && !entry.IsDir() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

func (f *testFS) Space(string) (free, total int64, err error) {
	if f.hidden {
		return 0, 0, syscall.ENOSYS
	}
	return f.capacity - f.used(), f.capacity, nil
}

func (f *testFS) Open(path string, flag int) (vfs.File, error) {
	file, err := f.FS.Open(path, flag)
	if err != nil {
		return nil, err
	}
	return testFile{file, f, path}, nil
}

func (f *testFS) OpenDirect(path string, flag int) (vfs.File, error) { return f.Open(path, flag) }

func (f *testFS) OpenRecord(path string) (vfs.Record, error) {
	db, err := openBolt(path, false)
	return testRecord{boltRecord{db}, f}, err
}

type testRecord struct {
	vfs.Record
	fs *testFS
}

func (r testRecord) Store(value []byte) error {
	r.fs.records.Add(1)
	time.Sleep(r.fs.recordTime)
	return r.Record.Store(value)
}

type testFile struct {
	vfs.File
	fs   *testFS
	path string
}

func (f testFile) Write(p []byte) (int, error) {
	if f.fs.used()+int64(len(p)) > f.fs.capacity {
		return 0, syscall.EDQUOT
	}
	return f.File.Write(p)
}

func (f testFile) WriteAt(p []byte, at int64) (int, error) {
	if info, err := os.Stat(f.path); err == nil && f.fs.used()+at+int64(len(p))-info.Size() > f.fs.capacity {
		return 0, syscall.ENOSPC
	}
	return f.File.WriteAt(p, at)
}

func (f testFile) SyncData() error {
	time.Sleep(f.fs.appendTime)
	return f.File.SyncData()
}
