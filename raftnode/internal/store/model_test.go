package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	"pgregory.net/rapid"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// twins is the same log in both kinds of store.
type twins struct {
	dir   string
	logs  [2]*Log
	term  uint64
	later bool // whether syncs are postponed
}

func (w *twins) each(t *rapid.T, do func(*Log) error) {
	if err := errors.Join(do(w.logs[0]), do(w.logs[1])); err != nil {
		t.Fatal(err)
	}
}

func (w *twins) open(t *rapid.T) {
	for i, kind := range []string{Bolt, Segments} {
		var err error
		if w.logs[i], err = openLog(filepath.Join(w.dir, kind), kind, newDisk(vfs.OS, w.dir, false), func() error { return nil }); err != nil {
			t.Fatal(err)
		}
	}
	w.logs[1].Postpone = func([]*raft.Log) bool { return w.later }
}

func (w *twins) append(t *rapid.T) {
	_, last := w.logs[0].bounds()
	if last == 0 {
		last = rapid.Uint64Range(0, 50).Draw(t, "start")
	}
	w.term, w.later = w.term+1, rapid.Bool().Draw(t, "later")
	// Around a block, and beyond the buffers for writing and reading.
	sizes := rapid.OneOf(rapid.IntRange(0, 40), rapid.IntRange(0, 400), rapid.IntRange(4050, 4100), rapid.SampledFrom([]int{1, 9000, 40_000, 530_001}))
	var entries []*raft.Log
	for i, size := range rapid.SliceOfN(sizes, 1, 4).Draw(t, "sizes") {
		pattern := []byte{byte(w.term), byte(i), 0}
		entries = append(entries, &raft.Log{Index: last + 1 + uint64(i), Term: w.term, Type: raft.LogType(size % 6 * (i % 2)), Data: bytes.Repeat(pattern, size)[:size]})
	}
	w.each(t, func(l *Log) error { return l.StoreLogs(entries) })
}

func (w *twins) remove(t *rapid.T) {
	from, to := w.logs[0].bounds()
	if at := rapid.Uint64Range(from, to).Draw(t, "at"); rapid.Bool().Draw(t, "prefix") {
		to = at
	} else {
		from = at
	}
	w.each(t, func(l *Log) error { return l.remove(from, to) })
}

func (w *twins) reopen(t *rapid.T) {
	_, last := w.logs[0].bounds()
	w.each(t, func(l *Log) error { return errors.Join(l.Sync(last), l.close()) })
	w.open(t)
}

func (w *twins) compare(t *rapid.T) {
	first, last := w.logs[0].bounds()
	if f, l := w.logs[1].bounds(); f != first || l != last {
		t.Fatalf("bolt has entries %d to %d, segments %d to %d", first, last, f, l)
	}
	fetched := rapid.Uint64Range(first, last).Draw(t, "fetched")
	for index := max(first, 1) - 1; index <= last+1; index++ {
		var want, got raft.Log
		wantErr, err := w.logs[0].GetLog(index, &want), w.logs[1].GetLog(index, &got)
		if err == nil && index <= w.logs[1].synced.Load() {
			err = w.logs[1].backend.Get(index, &got) // not the cache's
		}
		if !errors.Is(err, wantErr) || got.Index != want.Index || got.Term != want.Term || got.Type != want.Type || !bytes.Equal(got.Data, want.Data) {
			t.Fatalf("entry %d: bolt has term %d, %d bytes, %v; segments %d, %d, %v", index, want.Term, len(want.Data), wantErr, got.Term, len(got.Data), err)
		}
		if wantErr == nil {
			w.each(t, func(l *Log) error { return compareLean(l, &want, index == fetched && l == w.logs[1]) })
		}
	}
}

// compareLean checks what Raft is given of an entry, and if asked, both ways to the rest.
func compareLean(l *Log, want *raft.Log, fetch bool) error {
	var lean raft.Log
	err := Lean{l}.GetLog(want.Index, &lean)
	if lean.Term != want.Term || lean.Type != want.Type || lean.Type == raft.LogCommand && lean.Data != nil || l.DataSize(&lean) != len(want.Data) {
		return errors.Join(err, fmt.Errorf("entry %d has term %d, type %d and size %d", want.Index, lean.Term, lean.Type, l.DataSize(&lean)))
	}
	if !fetch {
		return err
	}
	var written bytes.Buffer
	data, err := l.Data(&lean)
	err = errors.Join(err, l.WriteData(&lean, &written))
	if !bytes.Equal(data, want.Data) || !bytes.Equal(written.Bytes(), want.Data) {
		return errors.Join(err, fmt.Errorf("entry %d gives %d and %d bytes", want.Index, len(data), written.Len()))
	}
	return err
}

func TestSegmentsBehaveAsBoltDoes(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(root, "")
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = os.RemoveAll(dir) }()
		w := &twins{dir: dir}
		w.open(t)
		defer func() { w.each(t, (*Log).close) }()
		t.Repeat(map[string]func(*rapid.T){"append": w.append, "append more": w.append, "remove": w.remove, "reopen": w.reopen, "": w.compare})
	})
}
