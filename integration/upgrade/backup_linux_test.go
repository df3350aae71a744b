//go:build interop

package upgrade

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

// samples are data of each kind: a command that writes it, and one that reads it.
var samples = []struct{ write, read []string }{
	{[]string{"SET", "string", "v", "PXAT", "99999999999999"}, []string{"PEXPIRETIME", "string"}},
	{[]string{"RPUSH", "list", "a", "b"}, []string{"LRANGE", "list", "0", "-1"}},
	{[]string{"HSET", "hash", "f", "v"}, []string{"HGETALL", "hash"}},
	{[]string{"SADD", "set", "a", "b"}, []string{"SMEMBERS", "set"}},
	{[]string{"ZADD", "zset", "1.5", "a"}, []string{"ZRANGE", "zset", "0", "-1", "WITHSCORES"}},
	{[]string{"XADD", "stream", "1-1", "f", "v"}, []string{"XRANGE", "stream", "-", "+"}},
	{[]string{"BF.ADD", "bloom", "a"}, []string{"BF.EXISTS", "bloom", "a"}},
	{[]string{"CFG.SET", "config", "path", "v"}, []string{"CFG.GET", "config", "path"}},
	{[]string{"FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', function() return 7 end)"}, []string{"FCALL", "f", "0"}},
}

func TestABackupFromAnUnfinishedUpgradeRestoresOnEitherSide(t *testing.T) {
	eachRelease(t, func(t *testing.T, b torture.Builds) {
		source := found(t, b.New, b.New, b.Old)
		n := source.Nodes()[0]
		lead(t, source, n)
		file, want := backUpSamples(t, n)
		check(t, torture.AwaitLevel(b.OldLevel, n))
		source.Close()

		for program, level := range map[string]int{b.Old: b.OldLevel, b.New: b.NewLevel} {
			c := found(t, program)
			target := c.Nodes()[0]
			succeeds(t, target, program, "restore", "--yes", file)
			expectSamples(t, target, want)
			expect(t, target, "OK", "SAVE")
			restart(t, c, target, program)
			expectSamples(t, target, want)
			check(t, torture.AwaitLevel(level, target))
		}
	})
}

func TestRecoveryTellsHowToKeepTheLevel(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.Old)
		n := c.Nodes()[0]
		check(t, n.Stop())
		said, err := exec.Command(b.New, "recover", "--yes", "--dir", n.Dir).CombinedOutput()
		check(t, err)
		check(t, contains(string(said), fmt.Sprint("--max-feature-level ", b.OldLevel)))

		n.Binary, n.Env = b.New, []string{b.HoldLevel()}
		check(t, n.Start())
		expect(t, n, "OK", "SET", "k", "v")
		restart(t, c, n, b.Old)
		expect(t, n, "v", "GET", "k")
	})
}

func TestAMixedClusterRefusesABackupOfAHigherLevel(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		file, want := backUpSamples(t, found(t, b.New).Nodes()[0])
		c := found(t, b.New, b.New, b.Old)
		upgraded, old := c.Nodes()[0], c.Nodes()[2]
		expect(t, old, "OK", "SET", "k", "v")

		// Every replica runs the restore, and each build refuses it in its own way.
		for leader, reason := range map[*cluster.Node]string{
			upgraded: fmt.Sprintf("the backup is of feature level %d, but the cluster is at level %d", b.NewLevel, b.OldLevel),
			old:      fmt.Sprintf("format version %d is newer than %d", b.NewLevel, b.OldLevel),
		} {
			lead(t, c, leader)
			out, err := runAt(leader, b.New, "restore", "--yes", file)
			if err == nil {
				t.Fatalf("the backup was restored through %s: %s", leader.Name, out)
			}
			check(t, contains(out, reason))
			expectEverywhere(t, c, "[k]", "KEYS", "*")
			expectEverywhere(t, c, "[]", "FUNCTION", "LIST")
			expectNoUpload(t, leader)
		}
		check(t, torture.AwaitComparison(b.OldLevel, c.Nodes()...))

		restart(t, c, old, b.New)
		check(t, torture.AwaitLevel(b.NewLevel, c.Nodes()...))
		expect(t, old, "v", "GET", "k")
		succeeds(t, old, b.New, "restore", "--yes", file)
		expectSamples(t, upgraded, want)
	})
}

// backUpSamples writes the samples and has the node's own program back them up. It also
// returns what reading them gave.
func backUpSamples(t *testing.T, n *cluster.Node) (file string, replies []string) {
	t.Helper()
	for _, sample := range samples {
		_, err := n.Do(sample.write...)
		check(t, err)
		reply, err := n.Do(sample.read...)
		check(t, err)
		replies = append(replies, reply.String())
	}
	file = filepath.Join(t.TempDir(), "backup.rdb")
	succeeds(t, n, n.Binary, "backup", file)
	return file, replies
}

func expectSamples(t *testing.T, n *cluster.Node, replies []string) {
	t.Helper()
	for i, sample := range samples {
		expect(t, n, replies[i], sample.read...)
	}
}

// expectNoUpload looks for the samples in a backup, which holds an upload too.
func expectNoUpload(t *testing.T, n *cluster.Node) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "after.rdb")
	succeeds(t, n, n.Binary, "backup", file)
	data, err := os.ReadFile(file)
	check(t, err)
	if bytes.Contains(data, []byte("register_function")) {
		t.Error("the nodes still hold the refused upload")
	}
}
