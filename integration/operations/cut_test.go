package operations

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func TestALogIsCutBeforeTheEntryThatInspectShows(t *testing.T) {
	t.Parallel()
	n := cluster.StartFor(t, cluster.Config{Size: 1}).Nodes()[0]
	writeEntries(t, n, 3)
	expect(t, n, "OK", "SAVE")
	expect(t, n, "0", "SETBIT", "bad", "80000", "1")
	writeEntries(t, n, 2)
	lost := issue(t, n)
	expect(t, n, "OK", "SAVE")
	n.Kill()

	var found struct{ Entries []raftnode.StoredEntry }
	check(t, json.Unmarshal([]byte(succeeds(t, "inspect", "--json", "--from=1", "--entries=100", n.Dir)), &found))
	i := slices.IndexFunc(found.Entries, func(e raftnode.StoredEntry) bool { return slices.Contains(e.Commands, "SETBIT bad 80000 1") })
	if i < 0 || found.Entries[i].Origin != n.Name {
		t.Fatalf("inspect lists %+v", found.Entries)
	}
	if shown := succeeds(t, "inspect", "--entries=1", n.Dir); !strings.Contains(shown, "CFG.SET config") || strings.Contains(shown, "SETBIT") {
		t.Errorf("the end of the log is shown as:\n%s", shown)
	}
	before := fmt.Sprint("--before=", found.Entries[i].Index)
	refuses(t, "entries with 16 commands", "recover", before, "--dir", n.Dir)
	refuses(t, "must be the index of a log entry", "recover", "--before=0", "--yes", "--dir", n.Dir)
	succeeds(t, "recover", before, "--yes", "--dir", n.Dir)
	check(t, n.Start())
	expect(t, n, "3", "GET", "entries")
	expect(t, n, "0", "EXISTS", "bad")
	lost.checkBreak(t, n)
}

func TestACutBeforeTheRaiseKeepsTheFeatureLevel(t *testing.T) {
	t.Parallel()
	n := cluster.StartFor(t, cluster.Config{Size: 1}).Nodes()[0]
	lost := issue(t, n)
	n.Kill()
	entries := must(raftnode.ListEntries(n.Dir, raftnode.Listing{Wanted: func(uint64) bool { return true }}))(t)
	raise := entries[slices.IndexFunc(entries, func(e raftnode.StoredEntry) bool { return e.Kind == "raise" })]
	succeeds(t, "recover", fmt.Sprint("--before=", raise.Index), "--yes", "--dir", n.Dir)
	check(t, n.Start())
	expect(t, n, "OK", "CONFIG", "SET", "memory-ceiling", "0") // a setting of level 2
	lost.checkBreak(t, n)
}

func TestOneShardIsCutAndAllAreRecovered(t *testing.T) {
	t.Parallel()
	n := cluster.StartFor(t, cluster.Config{Size: 1, Shards: 2}).Nodes()[0]
	expect(t, n, "1", "INCR", "a") // in shard 2
	expect(t, n, "OK", "SAVE")
	expect(t, n, "0", "SETBIT", "{a}bad", "80000", "1")
	expect(t, n, "1", "INCR", "b") // in shard 1
	n.Kill()

	var found struct {
		Directory      raftnode.Directory
		Entries        []raftnode.StoredEntry
		ShardSnapshots map[int]struct{ Keys int } `json:"shard_snapshots"`
	}
	check(t, json.Unmarshal([]byte(succeeds(t, "inspect", "--json", "--shard=2", n.Dir)), &found))
	i := slices.IndexFunc(found.Entries, func(e raftnode.StoredEntry) bool { return slices.Contains(e.Commands, "SETBIT {a}bad 80000 1") })
	if i < 0 || len(found.Directory.Shards) != 2 || found.ShardSnapshots[2].Keys != 1 {
		t.Fatalf("inspect finds %+v", found)
	}
	if shown := succeeds(t, "inspect", "--shard=1", n.Dir); !strings.Contains(shown, "slots 8192-16383") || !strings.Contains(shown, "INCR b") || strings.Contains(shown, "SETBIT") {
		t.Errorf("the directory is shown as:\n%s", shown)
	}
	refuses(t, "--shard must be from 1 to 2", "inspect", "--shard=3", n.Dir)
	before := fmt.Sprint("--before=", found.Entries[i].Index)
	refuses(t, "say which --before cuts with --shard", "recover", before, "--yes", "--dir", n.Dir)
	refuses(t, "always covers every shard", "recover", "--shard=2", "--yes", "--dir", n.Dir)
	succeeds(t, "recover", before, "--shard=2", "--yes", "--dir", n.Dir)
	check(t, n.Start())
	expect(t, n, "2", "INCR", "a")
	expect(t, n, "0", "EXISTS", "{a}bad")
	expect(t, n, "2", "INCR", "b")
}
