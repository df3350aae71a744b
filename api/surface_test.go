package api

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

func TestInvalidationNeverOvertakesItsReply(t *testing.T) {
	nodes := startNodes(t, 3)
	const last = 150
	reader, writer := nodes[1].dial().send("HELLO 3", "CLIENT TRACKING ON").expect("map...", "+OK"), nodes[2].dial()
	go func() {
		for range last {
			_, _ = writer.socket.Write([]byte("INCR n\r\n"))
			_, _ = writer.next()
		}
	}()
	// It reads again only when told to, so a lost or early invalidation leaves it stuck.
	reads := []string{"GET n", `EVAL_RO "return redis.call('get', 'n')" 0`}
	for round := 0; ; round++ {
		v := reader.send(reads[round%2]).receive()
		if v.Kind == '>' {
			t.Fatal("an invalidation came before the reply that it concerns")
		} else if v.Int() == last {
			return
		}
		reader.expect(`push["invalidate" ["n"]]`)
	}
}

func TestLostQuorumEmptiesCaches(t *testing.T) {
	nodes := startNodes(t, 3, func(_ *Limits, tuning *raftnode.Tuning) { tuning.CommandTimeout = 2 * time.Second })
	c := nodes[1].dial().send("HELLO 3", "CLIENT TRACKING ON").expect("map...", "+OK")
	nodes[0].stop()
	nodes[2].stop()
	c.expect(`push["invalidate" null]`)
}

func TestRedirectedInvalidations(t *testing.T) {
	n := startNode(t)
	c, target := n.dial(), n.dial()
	id := target.id()
	target.send("SUBSCRIBE __redis__:invalidate").receive()
	c.send("CLIENT TRACKING ON REDIRECT "+id, "GET k", "SET k 1", "GET k", "FLUSHALL").expect("+OK", "nil", "+OK", `"1"`, "+OK")
	target.expect(`["message" "__redis__:invalidate" ["k"]]`, `["message" "__redis__:invalidate" nil]`).send("QUIT").expect("+OK")
	c.send("HELLO 3", "GET k", "SET k 2").expect("map...", "null", "+OK", `push["tracking-redir-broken" :`+id+`]`)
}

func TestWaitAgreesWithConnectedSlaves(t *testing.T) {
	nodes := startNodes(t, 3)
	for _, n := range nodes {
		c := n.dial().send("SET k 1", "WAIT 2 0", "WAITAOF 1 2 0", "WAIT 3 10").expect("+OK", ":2", "[:1 :2]", ":2")
		c.awaitInfo("connected_slaves", 2)
	}
	nodes[2].stop()
	c := nodes[1].dial().send("SET k 2", "WAIT 1 0", "WAIT 2 10").expect("+OK", ":1", ":1")
	c.awaitInfo("connected_slaves", 1)
}

func TestStatistics(t *testing.T) {
	c := startNodes(t, 3)[1].dial()
	c.send("SET k v", "DEL none").expect("+OK", ":0")
	c.send("GET k").expect(`"v"`) // forwarded to the leader
	c.send("GET", "LPOP k").expect("-ERR wrong number...", "-WRONGTYPE...")
	// This begins as a read, and is run again from the log.
	c.send(`EVAL "redis.call('get', 'k') return redis.call('incr', 'k')" 0`).expect("-ERR value is not an integer...")
	for field, want := range map[string]string{
		"cmdstat_get":                  "calls=2,.*rejected_calls=1,failed_calls=0",
		"cmdstat_eval":                 "calls=1,.*failed_calls=1",
		"errorstat_WRONGTYPE":          "count=1",
		"total_error_replies":          "3",
		"latency_percentiles_usec_set": `p50=[\d.]+,p99=.*`,
		"rdb_changes_since_last_save":  "1",
		"db0":                          "keys=1,expires=0,avg_ttl=0",
		"role":                         "master",
	} {
		if got := c.info(field); !regexp.MustCompile("^" + want + "$").MatchString(got) {
			t.Errorf("%s is %q, want %s", field, got, want)
		}
	}
	c.send("SAVE", "CONFIG RESETSTAT").expect("+OK", "+OK")
	if got := c.info("rdb_changes_since_last_save") + c.info("cmdstat_get"); got != "0" {
		t.Errorf("after SAVE and RESETSTAT: %q", got)
	}
}

func TestMonitor(t *testing.T) {
	n := startNode(t)
	m := n.dial().send("MONITOR").expect("+OK")
	n.dial().send(`SET k "a\n\xff"`, "SELECT 2", "CONFIG GET port", "AUTH secret", `EVAL "redis.call('get', 'k') redis.call('del', 'k')" 0`)
	stamp := regexp.MustCompile(`^\d+\.\d{6} | 127\.0\.0\.1:\d+`)
	for _, want := range []string{
		`[0] "SET" "k" "a\n\xff"`, `[0] "SELECT" "2"`, `[2] "AUTH" "(redacted)"`,
		`[2] "EVAL" "redis.call('get', 'k') redis.call('del', 'k')" "0"`, `[2 lua] "get" "k"`, `[2 lua] "del" "k"`,
	} {
		if got := stamp.ReplaceAllString(string(m.receive().Text), ""); got != want {
			t.Errorf("the monitor shows %s, want %s", got, want)
		}
	}
}

func TestKillAndUnblock(t *testing.T) {
	n := startNode(t)
	c, other := n.dial(), n.dial()
	id := other.id()
	other.send("CLIENT SETNAME worker", "BLPOP q 0", "BLPOP q 0").expect("+OK")
	c.awaitInfo("blocked_clients", 1)
	if line := string(c.send("CLIENT LIST ID " + id).receive().Text); !regexp.MustCompile(`name=worker .*flags=b .*cmd=blpop `).MatchString(line) {
		t.Errorf("CLIENT LIST gives %q", line)
	}
	c.send("CLIENT UNBLOCK " + id + " ERROR").expect(":1")
	other.expect("-UNBLOCKED...")
	c.awaitInfo("blocked_clients", 1)
	c.send("CLIENT KILL TYPE normal", "RPUSH q x", "LLEN q").expect(":1", ":1", ":1")
	other.expectEnd()
}

func TestCommandDescribesEverything(t *testing.T) {
	n := startNode(t)
	c, count := n.dial(), len(n.hub.Table.Commands)
	for _, proto := range []int{2, 3} {
		c.send(fmt.Sprint("HELLO ", proto)).receive()
		if infos, docs := c.send("COMMAND", "COMMAND DOCS").receive(), c.receive(); len(infos.Elems) != count || len(docs.Elems) != 2*count {
			t.Errorf("RESP%d: %d infos and %d docs for %d commands", proto, len(infos.Elems), len(docs.Elems)/2, count)
		}
		c.send("COMMAND COUNT").expect(fmt.Sprint(":", count))
	}
}

func TestSlowReadsLoseNoInvalidation(t *testing.T) {
	const script = "for i = 1, 2e5 do end return redis.call('GET', 'k')"
	node := startNode(t)
	reader, writer := node.dial().send("HELLO 3", "CLIENT TRACKING ON").expect("map...", "+OK"), node.dial()
	writer.send("SETRANGE big 20000000 x", "SET k v", `SCRIPT LOAD "`+script+`"`).expect(":20000001", "+OK", `"...`)
	reader.send("BITCOUNT big", "PING").expect(":4", "+PONG")
	writer.send("DEL big").expect(":1")
	reader.expect(`push["invalidate" ["big"]]`)
	// The key may have changed after the script's fork was made, and before it was read.
	reader.send(`EVAL_RO "`+script+`" 0`).expect(`"v"`, `push["invalidate" ["k"]]`)
}
