package offline

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

var quiet = slog.New(slog.DiscardHandler)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// storedHistory makes a directory of ten entries, with snapshots of those given, and the log from first on.
func storedHistory(t *testing.T, first uint64, snapshots ...uint64) string {
	dir := t.TempDir()
	st, err := store.Open(vfs.OS, dir, "n1", store.Segments, quiet)
	noError(t, err)
	identity := st.Identity()
	identity.Cluster = "old"
	noError(t, st.SetIdentity(identity))
	fill(t, st.Group, identity, first, snapshots...)
	noError(t, st.Close())
	return dir
}

// storedShards makes a directory with two shards, each of whose groups has ten entries.
func storedShards(t *testing.T) string {
	dir := storedHistory(t, 1)
	st, err := store.Open(vfs.OS, dir, "n1", store.Segments, quiet)
	noError(t, err)
	identity := st.Identity()
	identity.Shards, identity.OtherGroups = 2, []int{1, 2}
	for _, number := range identity.OtherGroups {
		shard, err := st.OpenGroup(number, quiet)
		noError(t, err)
		fill(t, shard, identity, 1)
		noError(t, shard.Close())
	}
	noError(t, errors.Join(st.SetIdentity(identity), st.Close()))
	return dir
}

func fill(t *testing.T, st *store.Group, identity store.Identity, first uint64, snapshots ...uint64) {
	members := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(identity.ServerID()), Address: "127.0.0.1:1"}, {ID: "n2/2", Address: "127.0.0.1:2"}}}
	entries := []*raft.Log{
		{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)},
		{Index: 2, Term: 1, Data: fsm.Open(1).Stamp(1)},
	}
	for index := uint64(3); index <= 10; index++ {
		entries = append(entries, &raft.Log{Index: index, Term: 1, Data: fsm.Tick().Stamp(int64(index))})
	}
	noError(t, errors.Join(st.SetTerm(1), st.Log.StoreLogs(entries[first-1:])))
	_, transport := raft.NewInmemTransport("n1")
	for _, index := range snapshots {
		sink, err := st.Snapshots.Create(raft.SnapshotVersionMax, index, 1, members, 1, transport)
		noError(t, err)
		noError(t, sink.Close())
	}
}

// kindsIn returns the snapshot that a directory starts from, and the kinds of the entries after it.
func kindsIn(t *testing.T, dir string) string {
	t.Helper()
	d, err := Inspect(dir, nil)
	noError(t, err)
	entries, err := ListEntries(dir, Listing{Wanted: func(index uint64) bool { return index > d.SnapshotIndex }})
	noError(t, err)
	kinds := fmt.Sprint(d.SnapshotIndex)
	for _, e := range entries {
		kinds += " " + e.Kind
	}
	return kinds
}

func TestACutStartsFromTheNewestSnapshotBeforeIt(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		first, before uint64
		snapshots     []uint64
		want          string
	}{
		{1, 4, nil, "0 members open tick members recovered"},
		{1, 4, []uint64{4, 8}, "0 members open tick members recovered"},
		{5, 10, []uint64{4, 8}, "8 tick members recovered"},
		{5, 6, []uint64{4, 8}, "4 tick members recovered"},
		{5, 5, []uint64{4, 8}, "4 members recovered"},
		{5, 4, []uint64{4, 8}, "already holds the effect of entry 4"},
		{7, 8, []uint64{4, 8}, "already holds the effect of entry 8"},
		{1, 2, nil, "had not begun"},
		{1, 11, nil, "there is no entry 11"},
	} {
		dir := storedHistory(t, c.first, c.snapshots...)
		was := kindsIn(t, dir)
		_, err := Recover(dir, Cut{Before: c.before}, quiet)
		got := kindsIn(t, dir)
		if err == nil && got != c.want || err != nil && (got != was || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%+v: the directory has %q, and the error is %v", c, got, err)
		}
	}
}

// dyingFS refuses every change after the first few, as if the process had ended.
type dyingFS struct {
	vfs.FS
	left int
}

var errDied = errors.New("the process ended")

func (f *dyingFS) change(do func() error) error {
	f.left--
	if f.left < 0 {
		return errDied
	}
	return do()
}

func (f *dyingFS) Rename(from, to string) error {
	return f.change(func() error { return f.FS.Rename(from, to) })
}

func (f *dyingFS) RemoveAll(path string) error {
	return f.change(func() error { return f.FS.RemoveAll(path) })
}

func (f *dyingFS) OpenDirect(path string, flag int) (vfs.File, error) { return f.Open(path, flag) }

func (f *dyingFS) Open(path string, flag int) (file vfs.File, err error) {
	if flag == os.O_RDONLY {
		return f.FS.Open(path, flag)
	}
	err = f.change(func() error {
		file, err = f.FS.Open(path, flag)
		return err
	})
	return file, err
}

func TestAnInterruptedCutIsFinishedBeforeTheNodeRuns(t *testing.T) {
	t.Parallel()
	const whole, cut = "8 tick tick", "4 tick members recovered"
	interrupted := 0
	for changes, done := 0, false; !done; changes++ {
		dir := storedHistory(t, 5, 4, 8)
		_, err := recoverOn(&dyingFS{vfs.OS, changes}, dir, Cut{Before: 6}, quiet)
		done = err == nil
		d, err := Inspect(dir, nil)
		noError(t, err)
		if d.Identity.Cutting != 0 {
			interrupted++
			if _, err := Recover(dir, Cut{}, quiet); err == nil {
				t.Fatalf("after %d changes, a recovery ignores the unfinished cut", changes)
			}
			_, err = Recover(dir, Cut{Before: 6}, quiet)
			noError(t, err)
		}
		kept, _ := os.ReadFile(filepath.Join(dir, "cut", "old-6.jsonl"))
		got := kindsIn(t, dir)
		if d.Identity.Cluster == "old" && got != whole || d.Identity.Cluster != "old" && (got != cut || strings.Count(string(kept), "\n") != 5) {
			t.Fatalf("after %d changes, cluster %s has %q, and has kept %q", changes, d.Identity.Cluster, got, kept)
		}
	}
	if interrupted == 0 {
		t.Error("no cut was interrupted")
	}
}

func TestAnInterruptedRecoveryOfShardsIsFinishedBeforeTheNodeRuns(t *testing.T) {
	t.Parallel()
	for _, cut := range []Cut{{}, {Group: 2, Before: 6}} {
		interrupted := 0
		for changes, done := 0, false; !done; changes++ {
			dir := storedShards(t)
			_, err := recoverOn(&dyingFS{vfs.OS, changes}, dir, cut, quiet)
			done = err == nil
			d, err := Inspect(dir, nil)
			noError(t, err)
			if d.Identity.CheckRecovery() != nil {
				interrupted++
				if cut.Before != 0 {
					if _, err := Recover(dir, Cut{Group: 1, Before: 6}, quiet); err == nil {
						t.Fatalf("after %d changes, a cut of another shard ignores the unfinished one", changes)
					}
				}
				_, err = Recover(dir, cut, quiet)
				noError(t, err)
				d, err = Inspect(dir, nil)
				noError(t, errors.Join(err, d.Identity.CheckRecovery()))
			}
			for _, g := range append(d.Shards, d.Group) {
				wasCut, untouched := g.LastIndex < 10, d.Identity.Cluster == "old"
				if untouched != (len(g.Members) == 2) || wasCut != (!untouched && cut.end(g.Number) != uncut) {
					t.Fatalf("%+v: after %d changes, cluster %s has %+v", cut, changes, d.Identity.Cluster, g)
				}
			}
		}
		if interrupted == 0 {
			t.Errorf("%+v was never interrupted", cut)
		}
	}
}
