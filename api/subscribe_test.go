package api

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// set changes a path, and returns the revision.
func (c *testClient) set(key, path, value string) int64 {
	c.t.Helper()
	reply := c.send(bulkCommand("CFG.SET", key, path, value)).receive()
	if reply.Kind != ':' {
		c.t.Fatalf("CFG.SET replies %s", enginetest.Format(reply))
	}
	return reply.Int()
}

func isMessage(v resp.Value, kind string) bool {
	return len(v.Elems) > 0 && string(v.Elems[0].Text) == kind
}

// receiveNews is receive without the progress notices, which may come at any time.
func (c *testClient) receiveNews() resp.Value {
	c.t.Helper()
	for {
		if v := c.receive(); !isMessage(v, "cfg.progress") {
			return v
		}
	}
}

// expectNews is expect for one reply or message that is no progress notice.
func (c *testClient) expectNews(format string, args ...any) *testClient {
	c.t.Helper()
	c.unread = append([]byte(string(c.receiveNews().Raw)), c.unread...)
	return c.expect(fmt.Sprintf(format, args...))
}

func TestSubscriptionsShareAConnection(t *testing.T) {
	nodes := startNodes(t, 3)
	writer, c := nodes[1].dial(), nodes[2].dial()
	first := writer.set("app", "db/host", "a")
	c.send("CFG.SUBSCRIBE app 0 PREFIX db/").expect(`["cfg.subscribe" "app" :1]`)
	c.expectNews(`["cfg.changes" "app" :1 :%d [[:%[1]d "set" "db/host" "a"]]]`, first)
	// Another node has only just told of this revision.
	second := writer.set("app", "web/port", "80")
	c.send(fmt.Sprintf("CFG.SUBSCRIBE app %d PREFIX web/", second), "CFG.SUBSCRIBE later 0")
	c.expectNews(`["cfg.subscribe" "app" :2]`).expectNews(`["cfg.subscribe" "later" :3]`)
	nodes[2].dial().awaitInfo("config_subscriptions", 3)

	writer.send("MULTI", "CFG.DEL app db/host", "CFG.SET app other x", "CFG.SET app db/user b", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", "+QUEUED")
	third := writer.receive().Elems[2].Int()
	c.expectNews(`["cfg.changes" "app" :1 :%d [[:%[1]d "del" "db/host" nil] [:%[1]d "set" "db/user" "b"]]]`, third)
	for want := fmt.Sprintf(`["cfg.progress" "app" :2 :%d]`, third); enginetest.Format(c.receive()) != want; {
	}
	c.expectNews(`["cfg.changes" "later" :3 :%d [[:%[1]d "set" "p" "v"]]]`, writer.set("later", "p", "v"))

	c.send("CFG.UNSUBSCRIBE 1 7").expectNews(`["cfg.unsubscribe" :1]`)
	writer.set("app", "db/host", "unheard")
	c.expectNews(`["cfg.changes" "app" :2 :%d [[:%[1]d "set" "web/a" ""]]]`, writer.set("app", "web/a", ""))
	c.close()
	nodes[2].dial().awaitInfo("config_subscriptions", 0)
}

func TestSubscribingWritesNothing(t *testing.T) {
	n := startNode(t)
	c, writer := n.dial(), n.dial()
	const subscriptions = 200
	before := n.node.FSM().Applied()
	for i := range subscriptions {
		c.send("CFG.SUBSCRIBE app 0").expectNews(`["cfg.subscribe" "app" :%d]`, i+1)
	}
	writer.set("app", "p", "v")
	for range subscriptions {
		c.expectNews(`["cfg.changes" "app" ...`)
	}
	// The node writes an entry of its own now and then.
	if entries := n.node.FSM().Applied() - before; entries > subscriptions/10 {
		t.Errorf("one change took %d log entries", entries)
	}
}

func TestSubscribeRefusals(t *testing.T) {
	c := startNode(t).dial()
	old := c.set("app", "p", "1")
	c.set("app", "p", "2")
	last := c.set("app", "p", "3")
	c.send("CFG.RETAIN app 1", "SET text v").expect("+OK", "+OK")
	for command, want := range map[string]string{
		"CFG.SUBSCRIBE app":                                                     "-ERR wrong number...",
		"CFG.SUBSCRIBE app -1":                                                  "-ERR revision is not an integer or out of range",
		"CFG.SUBSCRIBE app 0 PREFIX":                                            "-ERR syntax error",
		"CFG.SUBSCRIBE app 0 COUNT 1":                                           "-ERR syntax error",
		"CFG.SUBSCRIBE app 0 PREFIX " + strings.Repeat("p", 1025):               "-ERR the prefix is over the limit of 1024 bytes",
		"CFG.SUBSCRIBE " + strings.Repeat("k", changefeed.MaxKeyBytes+1) + " 0": "-ERR the key of a subscription is over the limit of 16384 bytes",
		"CFG.SUBSCRIBE text 0":                                                  "-WRONGTYPE...",
		fmt.Sprint("CFG.SUBSCRIBE app ", old):                                   "-COMPACTED the history begins...",
		fmt.Sprint("CFG.SUBSCRIBE app ", last+1e9):                              "-COMPACTED...",
		fmt.Sprint("CFG.SUBSCRIBE missing ", last):                              "-COMPACTED the config store was deleted or replaced",
		"CFG.UNSUBSCRIBE one":                                                   "-ERR value is not an integer...",
		`EVAL "return redis.call('CFG.SUBSCRIBE', 'app', 0)" 0`:                 "-ERR This Redis command is not allowed from script...",
	} {
		c.send(command).expect(want)
	}
	c.send("MULTI", "CFG.SUBSCRIBE new 0", "EXEC").expect("+OK", "-ERR Command not allowed inside a transaction", "-EXECABORT...")
	c.send("CFG.UNSUBSCRIBE", "PING").expect(`["cfg.unsubscribe" :0]`, "+PONG")
	c.awaitInfo("config_subscriptions", 0)
}

func TestSubscriptionsOfAConnectionAreLimited(t *testing.T) {
	n := startNode(t)
	c := n.dial()
	go func() {
		_, _ = c.socket.Write([]byte(strings.Repeat("CFG.SUBSCRIBE app 0\r\n", changefeed.MaxSubscriptions+1)))
	}()
	for range changefeed.MaxSubscriptions {
		if v := c.receiveNews(); !isMessage(v, "cfg.subscribe") {
			t.Fatalf("the reply is %s", enginetest.Format(v))
		}
	}
	c.expectNews("-ERR the connection is at its limit of 10000 config subscriptions")
	held, _ := n.ClientMemory()
	c.send("CFG.UNSUBSCRIBE").expectNews(`["cfg.unsubscribe" :10000]`)
	if left, _ := n.ClientMemory(); held-left < 1000*changefeed.MaxSubscriptions/2 {
		t.Errorf("the clients' memory went from %d to %d bytes", held, left)
	}
}

func TestSubscriptionEndsWithItsStore(t *testing.T) {
	n := startNode(t)
	writer, c := n.dial(), n.dial().send("HELLO 3").expect("map...")
	for i, commands := range [][]string{
		{"DEL app"},
		{"SET app text"},
		{"PEXPIRE app 1"},
		{"RENAME app elsewhere"},
		{"CFG.SET other p v", "RENAME other app"},
		{"CFG.SET other p v", "COPY other app REPLACE"},
		{"MULTI", "DEL app", "CFG.SET app p v", "EXEC"},
		{"SWAPDB 0 1"},
		{"FLUSHALL"},
	} {
		writer.send("FLUSHALL").expect("+OK")
		c.send(fmt.Sprint("CFG.SUBSCRIBE app ", writer.set("app", "p", "v"))).expectNews(`["cfg.subscribe" "app" :%d]`, i+1)
		// A change that comes just before the end is still delivered.
		writer.send(append([]string{"CFG.SET app p last"}, commands...)...)
		c.expectNews(`push["cfg.changes" "app" :%d :%d [[:%[2]d "set" "p" "last"]]]`, i+1, writer.receive().Int())
		c.expectNews(`push["cfg.ended" "app" :%d "COMPACTED the config store was deleted or replaced"]`, i+1)
		for range commands {
			writer.receive()
		}
	}
	c.send("CFG.SUBSCRIBE app 0").expectNews(`["cfg.subscribe" "app" :10]`)
	writer.send("SELECT 1", "SET app text", "FLUSHDB", "SELECT 0").expect("+OK", "+OK", "+OK", "+OK")
	c.send("CFG.UNSUBSCRIBE", "CFG.SUBSCRIBE app 0").expectNews(`["cfg.unsubscribe" :1]`).expectNews(`["cfg.subscribe" "app" :11]`)
	writer.send("SET app text").expect("+OK")
	c.expectNews(`push["cfg.ended" "app" :11 "WRONGTYPE ...`)
}

func TestExpiryIsPushed(t *testing.T) {
	n := startNode(t)
	c := n.dial().send("HELLO 3", "CFG.SUBSCRIBE app 0", "CFG.SET app p v PX 1").expect("map...", `["cfg.subscribe" "app" :1]`)
	await := func(pattern string) {
		for heard := ""; !regexp.MustCompile(pattern).MatchString(heard); {
			heard += enginetest.Format(c.receive())
		}
	}
	await(`"set" "p" "v"\].*"expire" "p" null\]`)
	writer := n.dial()
	lease := writer.send("LEASE.GRANT lease 60000").receive().Text
	writer.send(fmt.Sprintf("CFG.SET app q v LEASE lease %s", lease), "LEASE.GRANT lease 100").expect(":...", ":...")
	await(`"set" "q" "v"\].*"expire" "q" null\]`)
}

func TestSubscriberMode(t *testing.T) {
	n := startNode(t)
	c, other := n.dial(), n.dial()
	id := c.id()
	c.send("CLIENT REPLY SKIP", "CFG.SUBSCRIBE app 0", "PING", "GET k", "SUBSCRIBE news").expect(`["cfg.subscribe" "app" :1]`)
	c.expectNews(`["pong" ""]`).expectNews("-ERR Can't execute 'get'...").expectNews(`["subscribe" "news" :1]`)
	other.send("PUBLISH news hello").expect(":1")
	c.expectNews(`["message" "news" "hello"]`)
	c.send("CFG.UNSUBSCRIBE", "PING").expectNews(`["cfg.unsubscribe" :1]`).expect(`["pong" ""]`)
	c.send("CFG.SUBSCRIBE app 0", "UNSUBSCRIBE", "PING").expect(`["cfg.subscribe" "app" :2]`)
	c.expectNews(`["unsubscribe" "news" :0]`).expectNews(`["pong" ""]`)
	if line := string(other.send("CLIENT LIST TYPE pubsub").receive().Text); !regexp.MustCompile(`^id=` + id + ` .*flags=P `).MatchString(line) {
		t.Errorf("CLIENT LIST gives %q", line)
	}
	other.send("SET app text").expect("+OK")
	c.expectNews(`["cfg.ended" "app" :2 "WRONGTYPE ...`).send("PING").expect("+PONG")

	c.send("CFG.SUBSCRIBE new 0", "RESET", "PING").expect(`["cfg.subscribe" "new" :3]`).expectNews("+RESET").expect("+PONG")
	other.awaitInfo("config_subscriptions", 0)
	c.send("HELLO 3", "CFG.SUBSCRIBE new 0", "HELLO 2", "PING").expect("map...", `["cfg.subscribe" "new" :4]`)
	c.expectNews("-ERR the protocol cannot change...").expectNews("+PONG")
	other.send("CLIENT KILL TYPE pubsub").expect(":1")
	c.expectEnd()
	other.awaitInfo("config_subscriptions", 0)
}

func TestSubscriptionsFollowTheirUser(t *testing.T) {
	n := startNode(t)
	admin, c := n.dial(), n.dial()
	admin.send("ACL SETUSER reader on nopass +@config ~a ~b", "ACL SETUSER nobody on nopass").expect("+OK", "+OK")
	c.send("HELLO 3 AUTH reader x", "CFG.SUBSCRIBE secret 0", "CFG.SUBSCRIBE a 0", "CFG.SUBSCRIBE b 0").expect("map...", "-NOPERM...")
	c.expectNews(`["cfg.subscribe" "a" :1]`).expectNews(`["cfg.subscribe" "b" :2]`)
	admin.send("MULTI", "ACL SETUSER reader resetkeys ~b", "CFG.SET a p secret", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", "[+OK ...")
	c.expectNews(`push["cfg.ended" "a" :1 "NOPERM ...`)
	c.expectNews(`push["cfg.changes" "b" :2 :%d ...`, admin.set("b", "p", "v"))
	c.send("AUTH nobody x").expectNews("+OK").expectNews(`push["cfg.ended" "b" :2 "NOPERM ...`)
}

func TestSubscribersAreToldOfALostQuorumOrAStop(t *testing.T) {
	nodes := startNodes(t, 3, func(_ *Limits, tuning *raftnode.Tuning) { tuning.CommandTimeout = 2 * time.Second })
	stopped := nodes[0].dial().send("CFG.SUBSCRIBE app 0").expect(`["cfg.subscribe" "app" :1]`)
	c := nodes[1].dial().send("CFG.SUBSCRIBE app 0").expect(`["cfg.subscribe" "app" :1]`)
	nodes[0].drain()
	stopped.expectNews(`["cfg.ended" "app" :1 "UNAVAILABLE this node is stopping...`).expectEnd()
	nodes[0].stop()
	nodes[2].stop()
	c.expectNews(`["cfg.ended" "app" :1 "UNAVAILABLE this node has no quorum...`)
	c.send("CFG.SUBSCRIBE app 0").expect("-UNAVAILABLE...")
}

// expectValues reads the changes of one subscription, whose values must begin with the numbers from 0 to count-1.
func (c *testClient) expectValues(count int) {
	c.t.Helper()
	for next := 0; next < count; {
		v := c.receiveNews()
		if !isMessage(v, "cfg.changes") {
			c.t.Fatalf("after %d changes comes %.300s", next, enginetest.Format(v))
		}
		for _, change := range v.Elems[4].Elems {
			if got := string(change.Elems[3].Text); !strings.HasPrefix(got, fmt.Sprint(next, "-")) {
				c.t.Fatalf("change %d is %.20q", next, got)
			}
			next++
		}
	}
}

func TestShortHistoryCompactsNobodyWhoKeepsUp(t *testing.T) {
	n := startNode(t)
	writer := n.dial().send("CFG.RETAIN app 1").expect("+OK")
	c := n.dial().send("CFG.SUBSCRIBE app 0 PREFIX in/").expect(`["cfg.subscribe" "app" :1]`)
	const changes = 500
	var pipeline []string
	for i := range changes {
		pipeline = append(pipeline, fmt.Sprintf("CFG.SET app in/p %d-", i), "CFG.SET app out 1", "CFG.SET app out 2")
	}
	writer.send(pipeline...)
	c.expectValues(changes)
}

func TestSubscribersShareALargeChange(t *testing.T) {
	const subscriptions, valueBytes = 12, 1 << 20
	n := startNode(t)
	var clients []*testClient
	for range 4 {
		c := n.dial()
		for range subscriptions {
			c.send("CFG.SUBSCRIBE app 0").expectNews(`["cfg.subscribe" ...`)
		}
		clients = append(clients, c)
	}
	writer := n.dial()
	writer.set("app", "p", strings.Repeat("x", valueBytes))
	writer.close()
	eventually(t, "all have been handed the change", func() bool { return n.hub.Recorder.Stats.BytesOut.Load() > 4*subscriptions*valueBytes })
	if held, _ := n.ClientMemory(); held > 6*valueBytes {
		t.Errorf("the node holds %d bytes for its clients", held)
	}
	for _, c := range clients {
		for range subscriptions {
			if v := c.receiveNews(); len(v.Elems[4].Elems[0].Elems[3].Text) != valueBytes {
				t.Fatalf("the message is %.100s", enginetest.Format(v))
			}
		}
	}
}

func TestSlowSubscriberIsNeitherClosedNorWaitedFor(t *testing.T) {
	const pushLimit, changes, valueBytes = 128 << 10, 200, 100 << 10 // much more than sockets hold
	n := startNode(t, func(limits *Limits, _ *raftnode.Tuning) { limits.MaxPushBytes = pushLimit })
	slow := n.dial().send("CFG.SUBSCRIBE app 0").expect(`["cfg.subscribe" "app" :1]`)
	writer, quick := n.dial(), n.dial().send("CFG.SUBSCRIBE app 0 PREFIX last").expect(`["cfg.subscribe" "app" :1]`)
	var pipeline []string
	for i := range changes {
		pipeline = append(pipeline, bulkCommand("CFG.SET", "app", "p", fmt.Sprint(i, "-", strings.Repeat("x", valueBytes))))
	}
	writer.send(pipeline...)
	for range changes {
		writer.expect(":...")
	}
	late := n.dial().send("CFG.SUBSCRIBE app 0").expect(`["cfg.subscribe" "app" :1]`)
	quick.expectNews(`["cfg.changes" "app" :1 :%d ...`, writer.set("app", "last", fmt.Sprint(changes, "-")))
	for _, c := range n.hub.Clients.Listed() {
		if pending := c.Out.Pending(); pending > pushLimit+2*valueBytes {
			t.Errorf("%d bytes wait for client %d", pending, c.ID())
		}
	}
	slow.expectValues(changes + 1)
	late.expectValues(changes + 1)
}
