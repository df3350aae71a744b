package api

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Of three shards, the keys b, c and a are in the first, second and third.

func TestAFlushOfShardsIsLikeAnyOther(t *testing.T) {
	nodes := startShards(t, 3, 3)
	c, other := nodes[1].dial(), nodes[2].dial()
	monitor := nodes[1].dial().send("MONITOR").expect("+OK")
	c.send("FLUSHALL now", "FLUSHALL ASYNC").expect("-ERR syntax error", "+OK")
	for range 2 {
		if line := string(monitor.receive().Text); !strings.Contains(line, `"FLUSHALL"`) {
			t.Errorf("a monitor was shown %s", line)
		}
	}
	if stats := c.info("cmdstat_flushall"); !strings.HasPrefix(stats, "calls=2,") || !strings.HasSuffix(stats, "failed_calls=1") {
		t.Errorf("the statistics are %s", stats)
	}

	c.send("SET a 1", "SELECT 1", "SET a 1", "SET b 1").expect("+OK", "+OK", "+OK", "+OK")
	other.send("SELECT 1", "WATCH b").expect("+OK", "+OK")
	waiter := nodes[0].dial().send("BLPOP c 0")
	nodes[0].dial().awaitInfo("blocked_clients", 1)
	c.send("FLUSHDB", "DBSIZE", "SELECT 0", "DBSIZE", "RPUSH c x").expect("+OK", ":0", "+OK", ":1", ":1")
	waiter.expect(`["c" "x"]`)
	other.send("MULTI", "GET b", "EXEC").expect("+OK", "+QUEUED", "nil-array")

	c.send("ACL SETUSER u on nopass +@all ~*").expect("+OK")
	other.send("AUTH u any", "FLUSHDB").expect("+OK", "+OK")
	c.send("ACL SETUSER u -flushall").expect("+OK")
	other.send("FLUSHALL").expect("-NOPERM...")
	c.send("GET a").expect(`"1"`)
}

// backup returns the file that SYNC sends.
func (n *testNode) backup() []byte {
	c := n.dial().send("REPLCONF rdb-only 1").expect("+OK").send("SYNC")
	in, header := bufio.NewReader(c.socket), ""
	for header == "" {
		header = strings.TrimSpace(must(in.ReadString('\n')))
	}
	file := make([]byte, must(strconv.Atoi(strings.TrimPrefix(header, "$"))))
	must(io.ReadFull(in, file))
	return file
}

func (c *testClient) restore(file []byte) {
	c.t.Helper()
	c.send(bulkCommand("REDOUBT", "UPLOAD", "id", "0", string(file)), fmt.Sprint("REDOUBT RESTORE id ", len(file))).expect("+OK", "+OK")
}

func TestBackupsOnAllNodesAreOfOneInstantAndLoseNoWrite(t *testing.T) {
	nodes := startShards(t, 3, 3)
	var stop atomic.Bool
	var rounds atomic.Int64
	var writers, backups sync.WaitGroup
	writers.Go(func() {
		for c := nodes[1].dial(); !stop.Load(); {
			n := fmt.Sprint(":", rounds.Add(1))
			c.send("INCR b", "INCR c", "INCR a").expect(n, n, n)
		}
	})
	eventually(t, "a round is written", func() bool { return rounds.Load() > 1 })
	files := make([][]byte, 2*len(nodes))
	for i := range files {
		backups.Go(func() { files[i] = nodes[i%len(nodes)].backup() })
	}
	backups.Wait()
	stop.Store(true)
	writers.Wait()
	for i, file := range files {
		c := nodes[i%len(nodes)].dial()
		c.restore(file)
		c.send("GET b", "GET c", "GET a")
		if first, second, third := c.receive().Int(), c.receive().Int(), c.receive().Int(); first < second || second < third || third < max(first-1, 1) {
			t.Errorf("a backup has the counts %d, %d and %d", first, second, third)
		}
	}
}

func TestFlushesOnAllNodesAtOnceSucceed(t *testing.T) {
	var clients []*testClient
	for _, n := range startShards(t, 3, 3) {
		clients = append(clients, n.dial(), n.dial())
	}
	for _, c := range clients {
		c.send("SET a 1", "FLUSHALL")
	}
	for _, c := range clients {
		c.expect("+OK", "+OK")
	}
	clients[0].send("DBSIZE").expect(":0")
}

func TestSurvivorsFinishTheFlushOfANodeThatHasDied(t *testing.T) {
	nodes := startShards(t, 3, 3)
	c := nodes[1].dial().send("SET a 5", "SET b 5").expect("+OK", "+OK")
	groups := nodes[0].node.Layout().Groups
	b := engine.Barrier{Action: engine.FlushAction, EndDB: 1, PatienceMillis: time.Second.Milliseconds()}
	direct := func(group int, directive [][]byte) (reply []byte) {
		req := fsm.Directive(directive...)
		if err := groups[group].Write(req, time.Now()); err != nil {
			t.Fatal(err)
		}
		return req.Reply(0)
	}
	direct(0, b.Begin())
	b.ID = 1
	for shard := 1; shard < len(groups); shard++ {
		direct(shard, b.Hold())
	}
	decided, _ := resp.Parse(direct(0, b.Commit()))
	committed := must(engine.ParseBarrier(decided.Text)).Committed // unless this took so long that it was aborted
	nodes[0].stop()
	want := map[bool][]string{true: {"nil", ":1"}, false: {`"5"`, ":6"}}[committed]
	c.send("GET a", "INCR b").expect(want...)
	c.send("FLUSHALL", "DBSIZE").expect("+OK", ":0")
}
