package migration

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func startShards(t *testing.T, flags ...string) server {
	return connect(t, cluster.StartFor(t, cluster.Config{Size: 1, Shards: 3, Flags: append(flags, "--command-timeout=30s")}).Addrs()[0])
}

func TestFilesImportIntoShards(t *testing.T) {
	t.Parallel()
	n, dir := startShards(t), t.TempDir()
	n.run("SET a mine")
	n.expectImport("imported 1, replaced 0, kept 1, expired 1", save(t, dir, "dump.rdb", sample()))
	n.expect("GET a; FCALL answer 0; DBSIZE; SELECT 3; LRANGE list 0 -1; SELECT 0", "mine; 42; 1; OK; [x y]; OK")

	log := aofFile("SET gone 1; FLUSHALL; MSET a 1 b 2 c 3; MULTI; RENAME c d; INCR b; EXEC; SELECT 1; SET swapped 1; SWAPDB 1 2")
	n.expectImport("imported 4, replaced 1, kept 0, expired 0", "--replace", save(t, dir, "a.aof", log))
	n.expect("GET a; GET b; GET d; DBSIZE; SELECT 2; GET swapped; SELECT 0", "1; 3; 3; 3; OK; 1; OK")

	n.run("ACL SETUSER blind on >pw ~* +@all -redoubt")
	launch(t, nil, n.addr, "--replace", "--user=blind", "--password=pw", save(t, dir, "a.aof", log)).fails("may run REDOUBT STATUS")
	n.run("CONFIG SET maxmemory 3")
	launch(t, nil, n.addr, "--replace", save(t, dir, "a.aof", log)).fails("OOM")
	n.expect("KEYS redoubt-import:*", "[]")
}

// The connection is cut at every fifth transaction, and at every fifth answer to a write.
func TestKeysReachTheirShardsOnceThroughLostConnections(t *testing.T) {
	t.Parallel()
	n, items := startShards(t, "--max-request-bytes=4KiB"), []any{byte(rdb.OpFunction2), library}
	for i := range 200 {
		items = append(items, byte(0), fmt.Sprint("k", i), "v")
	}
	for _, key := range []string{"a", "b}"} {
		items = append(items, byte(1), key, 1000)
		for i := range 1000 {
			items = append(items, fmt.Sprint("element ", i))
		}
	}
	var requests, answers atomic.Int64
	addr := proxy(t, n.addr, func(chunk []byte, toServer bool) bool {
		if toServer {
			return !bytes.Contains(chunk, []byte("EXEC")) || requests.Add(1)%5 != 0
		}
		return string(chunk) != "+OK\r\n" && !bytes.Contains(chunk, []byte("QUEUED\r\n*")) || answers.Add(1)%5 != 0
	})
	s := launch(t, nil, addr, save(t, t.TempDir(), "dump.rdb", rdbFile("REDIS0010", items...))).succeeds()
	if s.Imported != 202 || s.Kept != 0 || requests.Load() < 10 || answers.Load() < 10 {
		t.Errorf("%+v after %d requests and %d answers", s, requests.Load(), answers.Load())
	}
	n.expect("DBSIZE; LLEN a; LINDEX b} -1; FCALL answer 0", "202; 1000; element 999; 42")
}

func TestAStalledTransactionFindsNoTicket(t *testing.T) {
	t.Parallel()
	n, held := startShards(t), make(chan []byte, 1)
	via := proxy(t, n.addr, func(chunk []byte, toServer bool) bool {
		if toServer && bytes.Contains(chunk, []byte("EXEC")) {
			held <- slices.Clone(chunk)
			return false
		}
		return true
	})
	launch(t, nil, via+","+n.addr, save(t, t.TempDir(), "a.aof", aofFile("SET k 1"))).succeeds()
	n.expect("DEL k", "1")
	stalled := must(net.Dial("tcp", n.addr))(t)
	defer func() { _ = stalled.Close() }()
	must(0, stalled.SetDeadline(time.Now().Add(cluster.Patience)))(t)
	must(stalled.Write(append(<-held, aofFile("ECHO ~")...)))(t)
	if got := must(bufio.NewReader(stalled).ReadString('~'))(t); !strings.Contains(got, "QUEUED\r\n*-1") {
		t.Errorf("%q", got)
	}
	n.expect("DBSIZE", "0")
}

// A cluster port takes the keys that its node leads, and would end the import at the first other.
func TestAClusterPortIsRefused(t *testing.T) {
	t.Parallel()
	node := cluster.StartFor(t, cluster.Config{Size: 1, Shards: 3}).Nodes()[0]
	file := save(t, t.TempDir(), "a.aof", aofFile("SET k 1"))
	launch(t, nil, node.ClusterAddr, file).fails("nothing was written", node.ClusterAddr+" is a cluster port", "--addr")
	launch(t, nil, node.ClusterAddr+","+node.Addr, file).fails("nothing was written", "is a cluster port")

	// The import comes to the second address only when it has lost the first.
	lost := proxy(t, node.Addr, func(chunk []byte, _ bool) bool { return !bytes.Contains(chunk, []byte("EXEC")) })
	launch(t, nil, lost+","+node.ClusterAddr, file).fails("is a cluster port")
	connect(t, node.Addr).expect("EXISTS k", "0")
}

// The key's payload fits below the ceiling and its value does not, so it is refused within EXEC.
func TestARefusalIsNotLostWithItsReply(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, ...string) server{"unsharded": startNode, "sharded": startShards} {
		t.Run(name, func(t *testing.T) {
			const members = 200000
			n, items := start(t, "--memory-limit=128MiB"), []any{byte(2), "big", members}
			for i := range members {
				items = append(items, fmt.Sprint("e", i))
			}
			file := save(t, t.TempDir(), "dump.rdb", rdbFile("REDIS0010", items...))
			if name == "unsharded" {
				for i := range 16 {
					n.run("SETRANGE filler%d 1000000 x", i)
				}
			}
			var refusals atomic.Int64
			via := proxy(t, n.addr, func(chunk []byte, toServer bool) bool {
				return toServer || !bytes.Contains(chunk, []byte("-OOM")) || refusals.Add(1)%2 == 0
			})
			launch(t, nil, via, file).fails(`refused key "big"`, "OOM")
			n.run("SET big mine")
			launch(t, nil, via, "--replace", file).fails(`refused key "big"`, "OOM")
		})
	}
}
