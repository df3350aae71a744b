package store

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
)

func TestLastEntryFollowsLogAndSnapshot(t *testing.T) {
	f := newTestFS(t)
	s := f.open(t)
	expect := func(err error, wantIndex, wantTerm uint64) {
		t.Helper()
		if index, term := s.LastEntry(); err != nil || index != wantIndex || term != wantTerm {
			t.Errorf("entry %d of term %d, %v", index, term, err)
		}
	}
	expect(nil, 0, 0)
	expect(s.Log.StoreLogs([]*raft.Log{{Index: 1, Term: 1}, {Index: 2, Term: 2}, {Index: 3, Term: 3}}), 3, 3)
	expect(s.Log.DeleteRange(3, 3), 2, 2)
	must(t, s.Close())
	s = f.open(t)
	expect(nil, 2, 2)
	expect(newSink(t, s, 9).Close(), 9, 1)
	expect(errors.Join(s.Log.StoreLog(&raft.Log{Index: 10, Term: 4}), s.Log.DeleteRange(10, 10)), 9, 1)
	must(t, s.Close())
}

func TestSlowSyncsAreThoseSinceTheLastQuickOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ms = time.Millisecond
		f := newTestFS(t)
		s := f.open(t)
		for i, c := range []struct {
			size              int
			took, each, total time.Duration
		}{
			{0, 500 * ms, 500 * ms, 500 * ms},
			{0, 300 * ms, 300 * ms, 800 * ms},
			{0, 900 * ms, 300 * ms, 1700 * ms},
			{4 << 20, 1100 * ms, 0, 0},
			{0, 400 * ms, 400 * ms, 400 * ms},
		} {
			f.appendTime = c.took
			must(t, s.Log.StoreLog(&raft.Log{Index: uint64(i + 1), Data: make([]byte, c.size)}))
			if each, total := s.Log.SlowSyncs(); each.Round(ms) != c.each || total.Round(ms) != c.total {
				t.Errorf("append %d: %v and %v", i, each, total)
			}
		}
		must(t, s.Close())
	})
}
