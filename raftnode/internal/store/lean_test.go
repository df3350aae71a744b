package store

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/hashicorp/raft"
)

// withLargeEntry returns a store whose one entry is of many pieces, and what Raft is given of that.
func withLargeEntry(t *testing.T) (s *Store, lean *raft.Log, data []byte) {
	s, lean, data = newTestFS(t).open(t), new(raft.Log), bytes.Repeat([]byte("0123456"), cacheBytes/6)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Data: data}))
	must(t, Lean{s.Log}.GetLog(1, lean))
	return s, lean, data
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestAnEntryThatLeavesTheCacheIsStreamedOnFromDisk(t *testing.T) {
	s, lean, data := withLargeEntry(t)
	got := bytes.NewBuffer(make([]byte, 0, len(data)))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	must(t, s.Log.WriteData(lean, writerFunc(func(p []byte) (int, error) {
		s.Log.Expect(1)
		return got.Write(p)
	})))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !bytes.Equal(got.Bytes(), data) || allocated > 4*pieceBytes || s.Log.cache.bytes > 0 {
		t.Errorf("%d of %d bytes, with %d allocated and %d cached", got.Len(), len(data), allocated, s.Log.cache.bytes)
	}
}

func TestAReplacedEntryDoesNotLendItsData(t *testing.T) {
	s, lean, _ := withLargeEntry(t)
	must(t, errors.Join(s.Log.DeleteRange(1, 1), s.Log.StoreLog(&raft.Log{Index: 1, Term: 2, Data: []byte("other")})))
	for _, where := range []string{"the cache", "disk"} {
		var got bytes.Buffer
		_, err := s.Log.Data(lean)
		if streamErr := s.Log.WriteData(lean, &got); !errors.Is(err, raft.ErrLogNotFound) || !errors.Is(streamErr, raft.ErrLogNotFound) || got.Len() > 0 {
			t.Errorf("from %s: %v, and %v after %d bytes", where, err, streamErr, got.Len())
		}
		s.Log.TrimCache(1)
	}
}

func TestOnlyDamageToAStreamedEntryStopsTheNode(t *testing.T) {
	s, lean, _ := withLargeEntry(t)
	s.Log.TrimCache(1)
	if err := s.Log.WriteData(lean, writerFunc(func([]byte) (int, error) { return 0, io.ErrClosedPipe })); !errors.Is(err, io.ErrClosedPipe) {
		t.Error(err)
	}
	paths, err := filepath.Glob(filepath.Join(s.Log.path, "*.seg"))
	must(t, err)
	file, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt([]byte("x"), 3*pieceBytes)
	must(t, errors.Join(err, file.Close()))
	var failure error
	s.OnFailure(func(err error) { failure = err })
	if err := s.Log.WriteData(lean, io.Discard); err == nil || failure == nil {
		t.Errorf("%v, and the node was told %v", err, failure)
	}
}

func TestTheCacheKeepsWhatIsNotOnDiskAndNothingLargeForLong(t *testing.T) {
	s, _, data := withLargeEntry(t)
	expect := func(when string, bytes int) {
		t.Helper()
		if s.Log.cache.bytes != bytes {
			t.Errorf("%s: %d bytes, want %d", when, s.Log.cache.bytes, bytes)
		}
	}
	expect("the newest entry", len(data))
	s.Log.TrimCache(1)
	expect("once it is applied", 0)
	s.Log.LimitCache(500, 2)
	s.Log.Postpone = func([]*raft.Log) bool { return true }
	for index := range uint64(4) {
		must(t, s.Log.StoreLog(&raft.Log{Index: 2 + index, Term: 1, Data: data[:100]}))
	}
	s.Log.Expect(50)
	s.Log.TrimCache(5)
	expect("before the sync", 400)
	must(t, s.Log.Sync(5))
	s.Log.Expect(51)
	expect("after it", 100)
}
