package operations

import (
	"path/filepath"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func startSharded(t *testing.T, size, shards int) *cluster.Cluster {
	t.Parallel()
	return cluster.StartFor(t, cluster.Config{Size: size, Shards: shards, Flags: []string{"--command-timeout=30s"}})
}

func TestABackupOfShardsRestoresIntoThemAndIntoNone(t *testing.T) {
	c, file := startSharded(t, 3, 3), filepath.Join(t.TempDir(), "backup.rdb")
	n1, n2 := c.Nodes()[0], c.Nodes()[1]
	writeEntries(t, n1, 20)
	issue(t, n1)
	expect(t, n1, "3000001", "SETRANGE", "several pieces", "3000000", "x")
	expect(t, n1, "OK", "CONFIG", "SET", "maxmemory-samples", "9")
	succeeds(t, "backup", file, "--addr", n2.Addr)
	writeEntries(t, n1, 5)
	expect(t, n1, "OK", "CONFIG", "SET", "maxmemory-samples", "8")
	lost := must(n1.Do("CFG.SET", "config", "path", "lost"))(t).String()

	unsharded := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--command-timeout=30s"}})
	for _, nodes := range [][]*cluster.Node{c.Nodes(), unsharded.Nodes()} {
		succeeds(t, "restore", "--yes", file, "--addr", nodes[len(nodes)-1].Addr)
		expect(t, nodes[0], "20", "GET", "entries")
		expect(t, nodes[0], "3000001", "STRLEN", "several pieces")
		expect(t, nodes[0], "[maxmemory-samples 9]", "CONFIG", "GET", "maxmemory-samples")
		if reply, _ := nodes[0].Do("CFG.GET", "config", "path", "AT", lost); !reply.Is("COMPACTED") {
			t.Errorf("a read of the lost history gave %v", reply)
		}
	}
	expect(t, n1, "OK", "SAVE")
	oneShard := must(filepath.Glob(filepath.Join(n1.Dir, "group-1/snapshots/*/state.bin")))(t)[0]
	refuses(t, "not a whole backup", "restore", "--yes", oneShard, "--addr", n1.Addr)

	cluster.Kill(c.Nodes()...)
	check(t, c.StartAll())
	expect(t, n2, "20", "GET", "entries")
	must(c.EqualDigests())(t)
}
