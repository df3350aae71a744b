package api

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/peertest"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// patience bounds every wait. It only matters on failure.
const patience = time.Minute

// testNode is a server and its node, in this process.
type testNode struct {
	*Server
	node         *raftnode.Node
	t            *testing.T
	addr         string
	sentinelAddr string
	clusterAddr  string
	network      *peertest.Network // the same for all nodes
	drain        func()
	stop         func()
}

type tweak func(*Limits, *raftnode.Tuning)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startNode(t *testing.T, tweaks ...tweak) *testNode { return startNodes(t, 1, tweaks...)[0] }

// startNodes starts a cluster, and returns it with the leader first.
// The test runs beside others.
func startNodes(t *testing.T, size int, tweaks ...tweak) []*testNode {
	t.Parallel()
	return openNodes(t, size, tweaks...)
}

// startShards is startNodes for a sharded cluster. It waits until the leaders are spread.
func startShards(t *testing.T, size, shards int, tweaks ...tweak) []*testNode {
	t.Parallel()
	nodes := openCluster(t, size, shards, tweaks...)
	eventually(t, "the leaders are spread", func() bool {
		var counts []int
		total := 0
		for _, n := range nodes {
			led := 0
			for _, g := range must(n.node.AwaitLayout(time.Now())).Groups[1:] {
				if g.Leads() {
					led++
				}
			}
			counts, total = append(counts, led), total+led
		}
		return total == shards && slices.Max(counts)-slices.Min(counts) <= 1
	})
	return nodes
}

func openNodes(t *testing.T, size int, tweaks ...tweak) []*testNode {
	return openCluster(t, size, 0, tweaks...)
}

func openCluster(t *testing.T, size, shards int, tweaks ...tweak) []*testNode {
	return openWithClusterPorts(t, slices.Repeat([]string{"127.0.0.1:0"}, size), shards, tweaks...)
}

// openWithClusterPorts starts a node for each address. One whose address is empty has no cluster port.
func openWithClusterPorts(t *testing.T, addrs []string, shards int, tweaks ...tweak) (nodes []*testNode) {
	limits, tuning, logger := DefaultLimits(), raftnode.DefaultTuning(), slog.New(slog.DiscardHandler)
	tuning.CommandTimeout = patience
	for _, change := range tweaks {
		change(&limits, &tuning)
	}
	network := new(peertest.Network)
	var peers []net.Listener
	var founders []raftnode.Founder
	for i := range addrs {
		peers = append(peers, must(net.Listen("tcp", "127.0.0.1:0")))
		founders = append(founders, raftnode.Founder{Name: fmt.Sprint("n", i), PeerAddr: peers[i].Addr().String()})
	}
	for i, founder := range founders {
		clients := must(net.Listen("tcp", "127.0.0.1:0"))
		sentinel := SentinelConfig{Listener: must(net.Listen("tcp", "127.0.0.1:0")), Master: "main"}
		n := &testNode{t: t, network: network, addr: clients.Addr().String(), sentinelAddr: sentinel.Listener.Addr().String()}
		var cluster net.Listener
		if addrs[i] != "" {
			cluster = must(net.Listen("tcp", addrs[i]))
			n.clusterAddr = cluster.Addr().String()
		}
		n.Server = New(Config{Listener: clients, Cluster: cluster, Sentinel: sentinel, Limits: limits, Version: "test", Logger: logger})
		n.node = must(raftnode.Open(raftnode.Config{
			Dir: t.TempDir(), Name: founder.Name, Listener: peers[i], PeerAddr: founder.PeerAddr, ClientAddr: n.addr, SentinelAddr: n.sentinelAddr,
			Founders: founders, Tuning: tuning, FSM: n.FSMConfig(), Logger: logger,
			Shards: shards, ClusterAddr: n.clusterAddr, ShardFSM: n.ShardFSMConfig, Dial: network.Dial,
		}))
		n.Serve(n.node)
		n.drain = sync.OnceFunc(func() { n.Shutdown(patience) })
		n.stop = sync.OnceFunc(func() {
			_ = n.node.Close()
			n.drain()
		})
		t.Cleanup(n.stop)
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		eventually(t, "the node serves", func() bool { return n.node.CatchUp(time.Now()) == nil })
	}
	leader := max(0, slices.IndexFunc(nodes, func(n *testNode) bool { return n.node.Status().Role == "leader" }))
	nodes[0], nodes[leader] = nodes[leader], nodes[0]
	return nodes
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// testClient speaks inline commands, and reads replies in the transcripts' notation.
type testClient struct {
	t      *testing.T
	socket net.Conn
	unread []byte
}

func (n *testNode) dial() *testClient { return n.dialAt(n.addr) }

func (n *testNode) dialAt(addr string) *testClient {
	c := &testClient{t: n.t, socket: must(net.Dial("tcp", addr))}
	_ = c.socket.SetDeadline(time.Now().Add(patience))
	n.t.Cleanup(c.close)
	return c
}

func (c *testClient) close() { _ = c.socket.Close() }

// send writes commands in one piece.
func (c *testClient) send(commands ...string) *testClient {
	c.t.Helper()
	if _, err := c.socket.Write([]byte(strings.Join(commands, "\r\n") + "\r\n")); err != nil {
		c.t.Fatal(err)
	}
	return c
}

func (c *testClient) next() (resp.Value, error) {
	for {
		v, err := resp.Parse(c.unread)
		if !errors.Is(err, resp.ErrIncomplete) {
			c.unread = c.unread[len(v.Raw):]
			return v, err
		}
		c.unread = slices.Grow(c.unread, max(4096, len(c.unread)))
		n, err := c.socket.Read(c.unread[len(c.unread):cap(c.unread)])
		if c.unread = c.unread[:len(c.unread)+n]; err != nil {
			return v, err
		}
	}
}

func (c *testClient) receive() resp.Value {
	c.t.Helper()
	v, err := c.next()
	if err != nil {
		c.t.Fatalf("no reply: %v", err)
	}
	return v
}

// expect reads replies. One that is given with a final ... need only begin so.
func (c *testClient) expect(replies ...string) *testClient {
	c.t.Helper()
	for i, want := range replies {
		got := enginetest.Format(c.receive())
		if start, open := strings.CutSuffix(want, "..."); got != want && (!open || !strings.HasPrefix(got, start)) {
			c.t.Fatalf("reply %d is %.300s, want %s", i, got, want)
		}
	}
	return c
}

// expectEnd reads until the server closes, and returns how many replies came first.
func (c *testClient) expectEnd() (replies int) {
	c.t.Helper()
	for ; ; replies++ {
		if _, err := c.next(); errors.Is(err, os.ErrDeadlineExceeded) {
			c.t.Fatal("the connection stays open")
		} else if err != nil {
			return replies
		}
	}
}

func (c *testClient) info(field string) string {
	c.t.Helper()
	match := regexp.MustCompile(`\n` + regexp.QuoteMeta(field) + `:(.*)\r`).FindSubmatch(c.send("INFO all").receive().Text)
	if match == nil {
		return ""
	}
	return string(match[1])
}

func (c *testClient) awaitInfo(field string, want int) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(field, " is ", want), func() bool { return c.info(field) == strconv.Itoa(want) })
}

func (c *testClient) id() string { return string(c.send("CLIENT ID").receive().Text) }

func bulkCommand(args ...string) string {
	var w resp.Writer
	protocol.WriteStrings(&w, (*resp.Writer).Array, args)
	return string(bytes.TrimSuffix(w.Bytes(), []byte("\r\n")))
}
