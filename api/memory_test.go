package api

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// smallNode gives clients a budget of 8 MiB, a request 2.4 MiB, and the data 16 MiB.
func smallNode(l *Limits, _ *raftnode.Tuning) { l.MemoryLimit = 96 << 20 }

const noRoomForReply = "-OOM the command ran, but its reply does not fit..."

func (c *testClient) expectBytes(want int) {
	c.t.Helper()
	if got := len(c.receive().Raw); got < want || got > want+100 {
		c.t.Errorf("a reply has %d bytes, want about %d", got, want)
	}
}

// awaitIdle waits until the node holds nothing but its connections and the buffers that they keep.
func (n *testNode) awaitIdle() {
	n.t.Helper()
	eventually(n.t, "the memory is given back", func() bool {
		used, limit := n.ClientMemory()
		return used <= int64(len(n.hub.Clients.All()))*budget.ConnectionBytes+limit/8
	})
}

// dialDeaf returns a client whose socket takes little while it does not read.
func (n *testNode) dialDeaf() *testClient {
	c := n.dial()
	_ = c.socket.(*net.TCPConn).SetReadBuffer(64 << 10)
	return c
}

func TestReplyBeyondTheBudgetIsAnError(t *testing.T) {
	n := startNode(t, smallNode)
	c := n.dial().send("SETRANGE k 999999 x").expect(":1000000")
	tooMany := "MGET" + strings.Repeat(" k", 9)
	c.send(tooMany, "PING").expect(noRoomForReply, "+PONG")
	c.send("MULTI", "INCR n", tooMany, "CLIENT GETNAME", "EXEC", "GET n").expect("+OK", "+QUEUED", "+QUEUED", "+QUEUED", noRoomForReply, `"1"`)
	c.send("MULTI", "MGET k k k k", "CLIENT GETNAME", "EXEC").expect("+OK", "+QUEUED", "+QUEUED").expectBytes(4_000_000)

	blocked := n.dial().send("XREAD BLOCK 0 STREAMS s 0", "XREAD BLOCK 0 STREAMS t 0", "PING")
	for _, fill := range []string{"1 s", "9 t"} {
		c.awaitInfo("blocked_clients", 1)
		c.send(`EVAL "for i=1,ARGV[1] do redis.call('xadd',ARGV[2],'*','f',redis.call('get','k')) end" 0 ` + fill).expect("nil")
		if fill == "1 s" {
			blocked.expectBytes(1_000_000)
		}
	}
	blocked.expect(noRoomForReply, "+PONG")
	if counted := c.info("errorstat_OOM"); counted != "count=3" {
		t.Errorf("errorstat_OOM has %q", counted)
	}
	n.awaitIdle()
}

// storm has that many clients each send all of request, and only then read want, rounds times.
func (n *testNode) storm(clients, rounds int, request, want string) {
	var all sync.WaitGroup
	for range clients {
		c := n.dial()
		all.Go(func() {
			got := make([]byte, len(want))
			for range rounds {
				_, _ = io.WriteString(c.socket, request) // the read fails too
				if _, err := io.ReadFull(c.socket, got); err != nil || string(got) != want {
					n.t.Errorf("got %.100q, %v", got, err)
					return
				}
			}
		})
	}
	all.Wait()
	n.awaitIdle()
}

// setPadded stores a string of that size at key, and returns the reply to its GET.
func (n *testNode) setPadded(key string, size int) string {
	n.dial().send(fmt.Sprint("SETRANGE ", key, " ", size-1, " x")).expect(fmt.Sprint(":", size))
	return fmt.Sprintf("$%d\r\n%sx\r\n", size, make([]byte, size-1))
}

func TestClientsTakeTurnsWhenMemoryIsShort(t *testing.T) {
	const clients, rounds, size = 8, 2, 2_000_000
	n := startNode(t, smallNode)
	request := bulkCommand("MSET", "a", strings.Repeat("a", size/2), "b", strings.Repeat("b", size/2)) + "\r\nGET k\r\n"
	n.storm(clients, rounds, request, "+OK\r\n"+n.setPadded("k", size))
	if calls := n.dial().info("cmdstat_get"); !strings.HasPrefix(calls, fmt.Sprint("calls=", clients*rounds, ",")) {
		t.Errorf("GET has %s", calls)
	}
}

func TestLargeReadsWithLargeRepliesTakeTurns(t *testing.T) {
	const keys = 4000
	n, key := startNode(t, smallNode), strings.Repeat("k", 40)
	request := bulkCommand(append([]string{"MGET"}, slices.Repeat([]string{key}, keys)...)...) + "\r\n"
	n.storm(40, 1, request, fmt.Sprint("*", keys, "\r\n", strings.Repeat(n.setPadded(key, 250), keys)))
}

func TestClientsThatSendAllBeforeTheyReadTakeTurns(t *testing.T) {
	const size = 8 << 20 // more than the sockets hold
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MemoryLimit = 512 << 20 })
	n.storm(16, 1, "GET k\r\n"+bulkCommand("EXISTS", strings.Repeat("e", size))+"\r\n", n.setPadded("k", size)+":0\r\n")
}

func TestStalledClientsGiveWay(t *testing.T) {
	n := startNode(t, smallNode)
	c := n.dial().send("SETRANGE k 999999 x").expect(":1000000")
	hog := n.dial().send("MULTI", bulkCommand("SET", "a", strings.Repeat("a", 2_000_000))).expect("+OK", "+QUEUED")
	spared := n.dial().send("CLIENT NO-EVICT ON", "MULTI", bulkCommand("SET", "a", strings.Repeat("a", 2_100_000))).expect("+OK", "+OK", "+QUEUED")
	n.dial().send("SET small 1", "GET small").expect("+OK", `"1"`)
	if evicted := n.hub.Clients.Evicted(); evicted != 0 {
		t.Fatalf("%d clients were closed while nobody was short", evicted)
	}
	for range 3 {
		n.hub.Budget.Tick(0)
	}
	c.send("MGET k k k k").expectBytes(4_000_000)
	hog.expectEnd()
	spared.send("EXEC").expect("[+OK]")
	n.awaitIdle()
}

func TestSubscribersShareAMessage(t *testing.T) {
	const subscribers = 20
	n := startNode(t, smallNode)
	message := strings.Repeat("m", 1_000_000)
	var all []*testClient
	for range subscribers {
		all = append(all, n.dialDeaf().send("SUBSCRIBE news").expect(`["subscribe" "news" :1]`))
	}
	monitor := n.dial().send("MONITOR").expect("+OK")
	n.dial().send(bulkCommand("PUBLISH", "news", message), "PUBLISH news end").expect(fmt.Sprint(":", subscribers), fmt.Sprint(":", subscribers))
	for _, c := range all {
		if got := c.receive().Elems[2].Text; string(got) != message {
			t.Fatalf("a message has %d bytes", len(got))
		}
		c.expect(`["message" "news" "end"]`)
	}
	if line := string(monitor.receive().Text); !strings.HasSuffix(line, `mmm" "... (737869 more bytes)"`) {
		t.Errorf("the monitor's line ends in %s", line[max(0, len(line)-50):])
	}
	n.awaitIdle()
}

func TestLaggingSubscriberGivesWayBelowItsOwnLimit(t *testing.T) {
	n := startNode(t, smallNode)
	slow, publisher := n.dialDeaf().send("SUBSCRIBE news").expect(`["subscribe" "news" :1]`), n.dial()
	publish := bulkCommand("PUBLISH", "news", strings.Repeat("m", 500_000))
	for sent := 0; publisher.send(publish).receive().Int() == 1; sent += 500_000 {
		if used, limit := n.ClientMemory(); used > limit || sent > n.config.MaxPushBytes {
			t.Fatalf("after %d bytes, clients hold %d of %d", sent, used, limit)
		}
	}
	slow.expectEnd()
	n.awaitIdle()
}

func TestRequestsFitTheSmallestNode(t *testing.T) {
	n := startNode(t, smallNode)
	const over = "-OOM the request is over the 2516582 bytes that the smallest node's --memory-limit allows..."
	n.dial().send("PING", "*3", "$3", "SET", "$1", "k", "$3000000").expect("+PONG", over).expectEnd()
	n.dial().send("*100000", "$3", "DEL").expect(over).expectEnd()

	set := bulkCommand("SET", "k", strings.Repeat("v", 2_400_000))
	c := n.dial().send("MULTI", set, "EXEC").expect("+OK", "+QUEUED", "[+OK]")
	c.send("MULTI", set, set, "EXEC").expect("+OK", "+QUEUED", "-OOM the transaction is over the 2516582 bytes...", "-EXECABORT...")
	del := "DEL" + strings.Repeat(" k", 30_000)
	c.send("MULTI", del, del, del, "DISCARD").expect("+OK", "+QUEUED", "+QUEUED", "-OOM the transaction is over...", "+OK")
	n.awaitIdle()
}

func TestIdleConnectionsKeepLittle(t *testing.T) {
	n := startNode(t, smallNode)
	for range 10 {
		c := n.dial().send(slices.Repeat([]string{"GET k"}, 3000)...)
		c.expect(slices.Repeat([]string{"nil"}, 3000)...)
	}
	n.awaitIdle()
	if want := budget.MaxConnections(n.hub.Shares.Buffers); n.hub.MaxClients != want {
		t.Errorf("admits %d clients, want %d", n.hub.MaxClients, want)
	}
}

func TestAPipelineOutlastsAShortage(t *testing.T) {
	const commands, size = 16_000, 1000
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MemoryLimit = 1 << 30 })
	c, other := n.dialDeaf(), n.hub.Budget.Open(0, func() {})
	_ = c.socket.(*net.TCPConn).SetWriteBuffer(64 << 10)
	other.SetSpared(true)
	other.Add(150 << 20)
	sent := make(chan error, 1)
	go func() { // like many clients, it sends everything before it reads
		_, err := io.WriteString(c.socket, strings.Repeat(bulkCommand("ECHO", strings.Repeat("e", size))+"\r\n", commands))
		sent <- err
	}()
	time.Sleep(5 * output.StuckAfter)
	other.Close()
	if err := <-sent; err != nil {
		t.Fatal(err)
	}
	for range commands {
		c.expectBytes(size)
	}
}

func TestTransactionsTakeTurnsCommandByCommand(t *testing.T) {
	const clients, commands = 6, 40
	n := startNode(t, smallNode)
	set := bulkCommand("SET", "k", strings.Repeat("v", 50_000))
	var all sync.WaitGroup
	for range clients {
		c := n.dial()
		all.Go(func() {
			c.send("MULTI").expect("+OK")
			for range commands {
				c.send(set).expect("+QUEUED")
			}
			if replies := len(c.send("EXEC").receive().Elems); replies != commands {
				t.Errorf("EXEC has %d replies", replies)
			}
		})
	}
	all.Wait()
	n.awaitIdle()
}

func TestAClosedConnectionKeepsNoOtherAlive(t *testing.T) {
	n := startNode(t)
	clients := []*testClient{n.dial(), n.dial(), n.dial()}
	first := weak.Make(n.hub.Clients.Find(int64(must(strconv.Atoi(clients[0].id())))))
	for i, c := range clients[1:] {
		c.send("CLIENT TRACKING ON REDIRECT " + clients[i].id()).expect("+OK")
	}
	for _, c := range clients[:2] {
		c.close()
	}
	eventually(t, "the first is collected", func() bool {
		runtime.GC()
		return first.Value() == nil
	})
}

func TestClientListIsBuiltWithinTheBudget(t *testing.T) {
	const clients = 100
	n, long := startNode(t, smallNode), strings.Repeat("x", 1000)
	for range clients {
		n.dial().send("CLIENT SETNAME " + long).expect("+OK")
	}
	c, observer := n.dial().send("PING").expect("+PONG"), n.dial().send("PING").expect("+PONG")
	hog := n.hub.Budget.Open(0, nil)
	hog.SetSpared(true)
	used, limit := n.ClientMemory()
	hog.Add(int(limit-used) - 2*clients*len(long)) // which leaves room for the reply, but not for its making
	c.send("CLIENT LIST")
	eventually(t, "it is answered", func() bool {
		n.hub.Budget.Tick(0)
		return observer.info("cmdstat_client|list") != ""
	})
	c.expect("-OOM ...")
	hog.Close()
	if list := c.send("CLIENT LIST").receive().Text; bytes.Count(list, []byte(long)) != clients {
		t.Errorf("got %.100s", list)
	}
	n.awaitIdle()
}
