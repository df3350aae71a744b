package raftnode

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

func TestOneSurvivorRecoversAllShards(t *testing.T) {
	c := startCluster(t, 3, 2)
	n := c.nodes[0]
	n.count(1)
	noError(t, n.Layout().Groups[1].Snapshot())
	n.count(2)
	c.stop(c.nodes...)

	var snapshots []int
	d, err := InspectGroups(n.config.Dir, func(group int, _ io.Reader, _ int64) error {
		snapshots = append(snapshots, group)
		return nil
	})
	noError(t, err)
	if len(d.Shards) != 2 || len(d.Shards[1].Members) != 3 || d.Shards[1].Slots[0].First != 8192 || !slices.Equal(snapshots, []int{1}) {
		t.Fatalf("the directory is %+v, with snapshots of %v", d, snapshots)
	}
	quiet := slog.New(slog.DiscardHandler)
	_, err = RecoverCut(n.config.Dir, Cut{Group: 3, Before: 1}, quiet)
	expectError(t, err, "there is no shard 3")
	keptIn, err := RecoverCut(n.config.Dir, Cut{Group: 2, Before: d.Shards[1].LastCommandIndex}, quiet)
	noError(t, err)
	if !strings.HasPrefix(keptIn, filepath.Join(n.config.Dir, "group-2", "cut")) {
		t.Errorf("the entries are kept in %s", keptIn)
	}

	other := c.nodes[1]
	noError(t, os.RemoveAll(other.config.Dir))
	c.start(n, other)
	c.awaitMembers(n, other)
	other.count(3, 1)
	other.count(2, 2)
}

// failingFS fails the writes to the files under one path, once it is broken.
type failingFS struct {
	FS
	under  string
	broken atomic.Bool
}

type failingFile struct {
	File
	fs *failingFS
}

var errDisk = errors.New("the disk has failed")

func (f *failingFS) OpenDirect(path string, flag int) (File, error) {
	file, err := f.FS.OpenDirect(path, flag)
	if err != nil || !strings.Contains(path, f.under) {
		return file, err
	}
	return failingFile{file, f}, nil
}

func (f failingFile) WriteAt(p []byte, offset int64) (int, error) {
	if f.fs.broken.Load() {
		return 0, errDisk
	}
	return f.File.WriteAt(p, offset)
}

func TestAFailedWriteOfAShardStopsTheNode(t *testing.T) {
	c := planCluster(t, 1, 2)
	n, disk := c.nodes[0], &failingFS{FS: vfs.OS, under: "group-2"}
	n.config.FS = disk
	c.start(n)
	c.awaitMembers(n)
	n.count(1)
	disk.broken.Store(true)
	if got := n.write(2, "INCR"); got != "UNCERTAIN" && got != "UNAVAILABLE" {
		t.Errorf("a write that failed gets %s", got)
	}
	n.expectStop(errDisk.Error())
	disk.broken.Store(false)
	c.start(n)
	n.count(2)
}

func TestAFoundingThatStopsAmidTheShardsGoesOnAtTheNextStart(t *testing.T) {
	c := planCluster(t, 1, 3)
	n, disk := c.nodes[0], &failingFS{FS: vfs.OS, under: "group-2"}
	n.config.FS = disk
	disk.broken.Store(true)
	c.start(n)
	n.expectStop(errDisk.Error())
	expectError(t, Recover(n.config.Dir, slog.New(slog.DiscardHandler)), "has yet to open all shards")
	disk.broken.Store(false)
	n.config.Shards = 0
	c.start(n)
	n.count(1, 1, 2, 3)
}

func TestOneShardDivergesAndHeals(t *testing.T) {
	c := planCluster(t, 3, 2)
	for _, n := range c.nodes {
		n.config.DigestInterval = 500 * time.Millisecond
	}
	c.start(c.nodes...)
	c.awaitMembers(c.nodes...)
	sound, odd := c.nodes[0], c.nodes[1]
	odd.count(1)
	groups := odd.Layout().Groups
	fsmtest.Corrupt(groups[2].FSM(), "SET "+odd.keyOf(2)+" 100")
	sound.count(2)
	c.eventually("it has been outvoted, and has healed", func() bool {
		return groups[2].Outvoted() != 0 && odd.Status().Shards()[1].Digests == "ok"
	})
	odd.count(3)
	kept, _ := filepath.Glob(filepath.Join(odd.config.Dir, "group-2", "diverged", "*.rdb"))
	if len(kept) != 1 || groups[0].Outvoted() != 0 || groups[1].Outvoted() != 0 {
		t.Errorf("it has kept %v, and reports %+v", kept, odd.Status().Shards())
	}
}

// slowSnapshots counts how many snapshots are begun while another is.
type slowSnapshots struct {
	FS
	open, overlaps atomic.Int32
}

func (f *slowSnapshots) MkdirAll(path string) error {
	if filepath.Base(filepath.Dir(path)) == "snapshots" {
		f.overlaps.Add(f.open.Add(1) - 1)
		time.Sleep(20 * time.Millisecond)
		f.open.Add(-1)
	}
	return f.FS.MkdirAll(path)
}

func TestANodeTakesOneSnapshotAtATime(t *testing.T) {
	c := planCluster(t, 1, 3)
	n, disk := c.nodes[0], &slowSnapshots{FS: vfs.OS}
	n.config.FS = disk
	c.start(n)
	c.awaitMembers(n)
	for _, g := range n.Layout().Groups {
		g.RequestSnapshot()
	}
	for _, g := range n.Layout().Groups {
		c.eventually("each group has a snapshot", func() bool { return g.Status().SnapshotIndex != 0 })
	}
	if disk.overlaps.Load() != 0 {
		t.Error("snapshots were taken side by side")
	}
}

func TestTheOverviewNamesTheShardThatDiffers(t *testing.T) {
	shards := []ShardStatus{{ID: 1}, {ID: 2, Digests: "diverged", DivergedIndex: 7}}
	member := Member{Status: Status{Name: "n1", LogFormat: 3, FeatureLevel: 2, MaxFeatureLevel: 3, PerShard: &shards}, Reachable: true}
	o := OverviewOf([]Member{member})
	if len(o.Warnings) != 1 || !strings.Contains(o.Warnings[0], "entry 7 of shard 2") || !slices.Equal(o.UpgradeWaitsFor, []string{"n1 has diverged: see its log."}) {
		t.Errorf("%+v", o)
	}
}
