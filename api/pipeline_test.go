package api

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/raftnode"
)

func TestPipelineKeepsItsOrder(t *testing.T) {
	for i, n := range startNodes(t, 3)[:2] {
		var commands, replies []string
		for round := range 20 {
			name, count := fmt.Sprint("name", round), 2*round+1
			commands = append(commands, fmt.Sprint("SELECT ", i), "INCR n", "PING", "GET n", "CLIENT SETNAME "+name, "NOSUCH",
				"MULTI", "INCR n", "CLIENT GETNAME", "SELECT 9", "GET n", "EXEC", "GET n", "RPUSH q x", "BLPOP q 0",
				"CLIENT REPLY SKIP", "DEL q", "ECHO end")
			replies = append(replies, "+OK", fmt.Sprint(":", count), "+PONG", fmt.Sprintf(`"%d"`, count), "+OK", `-"ERR unknown...`,
				"+OK", "+QUEUED", "+QUEUED", "+QUEUED", "+QUEUED", fmt.Sprintf(`[:%d "%s" +OK nil]`, count+1, name), "nil", ":1", `["q" "x"]`, `"end"`)
		}
		n.dial().send(commands...).expect(replies...)
	}
}

func TestPipelinedWritesShareLogEntries(t *testing.T) {
	n := startNodes(t, 3)[1]
	c, before := n.dial(), n.node.FSM().Begun()
	c.send(slices.Repeat([]string{"INCR n"}, 1000)...)
	for i := range 1000 {
		c.expect(fmt.Sprint(":", i+1))
	}
	if entries := n.node.FSM().Begun() - before; entries > 10 {
		t.Errorf("1,000 writes took %d entries", entries)
	}
}

func TestPipelinedCommandsAllocateNothingEach(t *testing.T) {
	const count = 2000
	c := openNodes(t, 1)[0].dial().send("SET k v").expect("+OK")
	for reply, command := range map[string]string{"$1\r\nv\r\n": bulkCommand("GET", "k"), ":0\r\n": bulkCommand("DEL", "none")} {
		pipeline, replies := []byte(strings.Repeat(command+"\r\n", count)), make([]byte, count*len(reply))
		allocations := testing.AllocsPerRun(5, func() {
			must(c.socket.Write(pipeline))
			must(io.ReadFull(c.socket, replies))
		})
		if t.Logf("%v allocations for %d of %q", allocations, count, command); allocations > count/2 {
			t.Error("that is too many to be per batch")
		}
	}
}

func TestHugePipelineBeforeReading(t *testing.T) {
	// Far more in both directions than the sockets hold.
	const count = 400
	value := strings.Repeat("v", 50_000)
	c := startNode(t).dial().send(slices.Repeat([]string{bulkCommand("ECHO", value), "EXISTS k"}, count)...)
	for range count {
		if got := c.receive().Text; string(got) != value {
			t.Fatalf("a reply has %d bytes", len(got))
		}
		c.expect(":0")
	}
}

func TestProtocolErrorFollowsEarlierReplies(t *testing.T) {
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MaxRequestBytes = 100_000 })
	large := strings.Repeat("x", 90_000)
	for input, want := range map[string]string{
		"*1\r\n+PING":                    "expected '$', got '+'",
		"*x":                             "invalid multibulk length",
		"*1\r\n$100001":                  "invalid bulk length",
		`ECHO "open`:                     "unbalanced quotes in request",
		"ECHO " + large:                  "too big inline request",
		bulkCommand("SET", large, large): "request is over the limit of 100000 bytes",
	} {
		c := n.dial().send("SET k 1", "GET k", input, "DEL k").expect("+OK", `"1"`, "-ERR Protocol error: "+want)
		if extra := c.expectEnd(); extra > 0 {
			t.Errorf("%d replies after %q", extra, want)
		}
		n.dial().send("EXISTS k").expect(":1")
	}
	set := bulkCommand("SET", "k", large)
	n.dial().send("MULTI", set, set, "EXEC", "GET k").expect("+OK", "+QUEUED", "-ERR transaction is over the limit...", "-EXECABORT...", `"1"`)
}

func TestClientLimit(t *testing.T) {
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MaxClients = 2 })
	first, second := n.dial().send("PING").expect("+PONG"), n.dial().send("PING").expect("+PONG")
	n.dial().expect("-ERR max number of clients reached").expectEnd()
	first.awaitInfo("rejected_connections", 1)
	second.close()
	eventually(t, "its place is free", func() bool { return len(n.hub.Clients.All()) == 1 })
	n.dial().send("PING").expect("+PONG")
}

func TestReplyLimit(t *testing.T) {
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MaxRequestBytes, l.MaxReplyBytes = 4096, 100_000 })
	c := n.dial().send("SETRANGE k 59999 x", "MGET k k", "PING").expect(":60000", "-ERR the command ran, but its reply is over...", "+PONG")

	// This one never reads, and has more commands waiting than the node will hold.
	deaf := n.dial()
	_, _ = deaf.socket.Write([]byte(strings.Repeat("GET k\r\n", 30_000))) // which the node may cut short
	c.awaitInfo("client_output_buffer_limit_disconnections", 1)
	deaf.expectEnd()
}

func TestSlowSubscriberIsDisconnected(t *testing.T) {
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MaxPushBytes = 1 << 20 })
	slow, quick, publisher := n.dial(), n.dial(), n.dial()
	for _, c := range []*testClient{slow, quick} {
		c.send("SUBSCRIBE news").expect(`["subscribe" "news" :1]`)
	}
	sent := 0
	for receivers := int64(2); receivers == 2; sent++ {
		message := fmt.Sprint(sent, strings.Repeat(".", 400_000))
		receivers = publisher.send(bulkCommand("PUBLISH", "news", message)).receive().Int()
		if got := quick.receive().Elems[2].Text; string(got) != message || sent > 200 {
			t.Fatalf("message %d is %.20q", sent, got)
		}
	}
	if got := slow.expectEnd(); got >= sent {
		t.Errorf("the slow subscriber got %d of %d messages", got, sent)
	}
}

func TestDisconnectedWaiterTakesNothing(t *testing.T) {
	n := startNode(t)
	c, gone := n.dial(), n.dial().send("BLPOP q 0", "SET after 1")
	c.awaitInfo("blocked_clients", 1)
	gone.close()
	eventually(t, "the node notices", func() bool { return len(n.hub.Clients.All()) == 1 })
	c.send("RPUSH q x", "LLEN q", "EXISTS after").expect(":1", ":1", ":0")
}

func TestKillEndsASlowPipeline(t *testing.T) {
	const scripts = 150
	n := startNode(t)
	c, slow := n.dial(), n.dial()
	id := slow.id()
	slow.send(slices.Repeat([]string{`EVAL "for i=1,3e6 do end return redis.call('INCR','n')" 0`}, scripts)...)
	eventually(t, "the pipeline has begun", func() bool { return c.send("EXISTS n").receive().Int() == 1 })
	atKill := c.send("CLIENT KILL ID "+id, "INCRBY n 0").expect(":1").receive().Int()
	eventually(t, "the connection has ended", func() bool { return len(n.hub.Clients.All()) == 1 })
	if later := c.send("INCRBY n 0").receive().Int() - atKill; later > 1 {
		t.Errorf("%d scripts ran after the kill", later)
	}
}

func TestShutdownDrains(t *testing.T) {
	n := startNode(t)
	c, blocked := n.dial(), n.dial().send("BLPOP q 0")
	c.awaitInfo("blocked_clients", 1)
	// Once this one stalls, the commands behind it have been received.
	busy := n.dial().send("SET k 1", "WAIT 1 0", "INCR k", "GET k")
	c.awaitInfo("blocked_clients", 2)
	if replies := c.send("SHUTDOWN NOSAVE").expectEnd(); replies > 0 {
		t.Error("SHUTDOWN has a reply")
	}
	<-n.StopRequested()
	n.drain()
	busy.expect("+OK", ":0", ":2", `"2"`).expectEnd()
	blocked.expect("-UNAVAILABLE this node is stopping...").expectEnd()
}
