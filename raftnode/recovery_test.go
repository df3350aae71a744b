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

func TestTheOverviewNamesTheShardThatDiffers(t *testing.T) {
	shards := []ShardStatus{{ID: 1}, {ID: 2, Digests: "diverged", DivergedIndex: 7}}
	member := Member{Status: Status{Name: "n1", LogFormat: 3, FeatureLevel: 2, MaxFeatureLevel: 3, PerShard: &shards}, Reachable: true}
	o := OverviewOf([]Member{member})
	if len(o.Warnings) != 1 || !strings.Contains(o.Warnings[0], "entry 7 of shard 2") || !slices.Equal(o.UpgradeWaitsFor, []string{"n1 has diverged: see its log."}) {
		t.Errorf("%+v", o)
	}
}
