package store

import (
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
)

// afterCrash returns the number under key in a copy of the directory as it is now.
func afterCrash(t *testing.T, f *testFS, key string) uint64 {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(f.dir)))
	s, err := openDir(dir)
	must(t, err)
	value, _ := s.Stable.GetUint64([]byte(key))
	must(t, s.Close())
	return value
}

func TestTermAndVoteTakeOneWrite(t *testing.T) {
	f := newTestFS(t)
	s := f.open(t)
	f.records.Store(0)
	must(t, errors.Join(s.Stable.SetUint64([]byte(keyTerm), 7), s.Stable.SetUint64([]byte(keyVoteTerm), 7), s.Stable.Set([]byte(keyVoteCandidate), []byte("a")),
		s.Stable.SetUint64([]byte(keyTerm), 7), s.Stable.Flush()))
	if term, voted := afterCrash(t, f, keyTerm), afterCrash(t, f, keyVoteTerm); f.records.Load() != 1 || term != 7 || voted != 7 {
		t.Errorf("%d writes stored term %d and a vote in %d", f.records.Load(), term, voted)
	}
	must(t, errors.Join(s.Stable.SetUint64([]byte(keyTerm), 8), s.Stable.SetUint64([]byte(keyVoteTerm), 8), s.Stable.Flush()))
	if voted := afterCrash(t, f, keyVoteTerm); voted != 7 {
		t.Errorf("half a vote was stored: the old candidate has one in term %d", voted)
	}
	must(t, s.Close())
}

func TestTheTermIsStoredWithWhateverDependsOnIt(t *testing.T) {
	f := newTestFS(t)
	s := f.open(t)
	for i, step := range []func() error{
		s.Stable.Flush,
		func() error { return s.Log.StoreLogs([]*raft.Log{{Index: 1, Term: 1}, {Index: 2, Term: 1}}) },
		func() error { return s.Log.DeleteRange(2, 2) },
		newSink(t, s, 1).Close,
		s.Close,
	} {
		term := uint64(i + 1)
		must(t, errors.Join(s.Stable.SetUint64([]byte(keyTerm), term), step()))
		if stored := afterCrash(t, f, keyTerm); stored != term {
			t.Errorf("step %d left term %d", i, stored)
		}
	}
}

func TestASlowWriteOfTheTermBlocksNoReaderAndStallsLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newTestFS(t)
		s := f.open(t)
		f.recordTime = 5 * time.Second
		must(t, s.Stable.SetUint64([]byte(keyTerm), 7))
		go func() { _ = s.Stable.Flush() }() // a failure is reported
		time.Sleep(3 * time.Second)
		term, _ := s.Stable.GetUint64([]byte(keyTerm))
		early := s.Stalled()
		time.Sleep(1500 * time.Millisecond)
		if term != 7 || early || !s.Stalled() {
			t.Errorf("term %d; stalled: %v, then %v", term, early, s.Stalled())
		}
		must(t, s.Close())
	})
}

func TestACopyOfADirectoryRepeatsNoEpoch(t *testing.T) {
	dir, copied := populate(t, Segments, 0), t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	a, err := openDir(dir)
	must(t, err)
	b, err := openDir(copied)
	must(t, err)
	if a.PreviousEpoch == 0 || a.PreviousEpoch != b.PreviousEpoch || a.Epoch == b.Epoch || a.Epoch <= a.PreviousEpoch {
		t.Errorf("from %d to %d, and from %d to %d", a.PreviousEpoch, a.Epoch, b.PreviousEpoch, b.Epoch)
	}
	must(t, errors.Join(a.Close(), b.Close()))
}
