//go:build interop

package operations

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

func tool(t *testing.T, name, addr, input string, args ...string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.CommandContext(t.Context(), name, append([]string{"-h", host, "-p", port}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, out)
	}
	return string(out)
}

func TestRedisToolsWorkAgainstEveryNode(t *testing.T) {
	for _, n := range start(t).Nodes() {
		if out := tool(t, "redis-benchmark", n.Addr, "", "-n", "500", "-q"); !strings.Contains(out, "MSET") || strings.Contains(out, "WARN") {
			t.Error(out)
		}
		if out := tool(t, "redis-cli", n.Addr, strings.Repeat("INCR "+n.Name+"\r\n", 5000), "--pipe"); !strings.Contains(out, "errors: 0, replies: 5000") {
			t.Error(out)
		}
		if out := tool(t, "redis-cli", n.Addr, "", "-3", "GET", n.Name); out != "5000\n" {
			t.Error(out)
		}
	}
}

func TestRedisLoadsANodesSnapshot(t *testing.T) {
	n := start(t).Nodes()[0]
	writeEntries(t, n, 200)
	expect(t, n, "OK", "SAVE")
	files, dir := must(filepath.Glob(filepath.Join(n.Dir, "group-0/snapshots/*/state.bin")))(t), t.TempDir()
	if len(files) != 1 {
		t.Fatalf("snapshots: %v", files)
	}
	check(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), must(os.ReadFile(files[0]))(t), 0o600))
	redis := must(cluster.Dial(redistest.StartIn(t, dir).Addr))(t)
	defer redis.Close()
	for _, line := range []string{"DBSIZE", "GET entries", "LRANGE list 0 -1", "ZRANGE zset 0 -1 WITHSCORES", "SORT set ALPHA", "PEXPIRETIME ttl7"} {
		expect(t, n, must(redis.Do(strings.Fields(line)...))(t).String(), strings.Fields(line)...)
	}
}

func TestRedisCliTakesABackup(t *testing.T) {
	n, file := start(t).Nodes()[1], filepath.Join(t.TempDir(), "dump.rdb")
	writeEntries(t, n, 10)
	tool(t, "redis-cli", n.Addr, "", "--rdb", file)
	expect(t, n, "OK", "FLUSHALL")
	succeeds(t, "restore", "--yes", file, "--addr", n.Addr)
	expect(t, n, "10", "GET", "entries")
}

func TestRedisLoadsTheBackupOfAShardedCluster(t *testing.T) {
	n, dir := startSharded(t, 3, 4).Nodes()[1], t.TempDir()
	writeEntries(t, n, 200)
	expect(t, n, "lib", "FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('seven', function() return 7 end)")
	tool(t, "redis-cli", n.ClusterAddr, "", "--rdb", filepath.Join(dir, "dump.rdb"))
	redis := must(cluster.Dial(redistest.StartIn(t, dir).Addr))(t)
	defer redis.Close()
	for _, line := range []string{"DBSIZE", "GET entries", "LRANGE list 0 -1", "ZRANGE zset 0 -1 WITHSCORES", "SORT set ALPHA", "PEXPIRETIME ttl7", "FCALL seven 0"} {
		expect(t, n, must(redis.Do(strings.Fields(line)...))(t).String(), strings.Fields(line)...)
	}
}
