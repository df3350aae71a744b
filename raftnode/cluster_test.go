package raftnode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

const patience = 60 * time.Second

// testCluster is nodes in this process. They know each other by made-up peer addresses, so a
// node can restart without holding on to a port.
type testCluster struct {
	t     *testing.T
	dir   string
	nodes []*testNode

	mu    sync.Mutex
	ports map[string]string // by peer address
	cut   map[int]bool      // groups whose messages are lost
	log   bytes.Buffer
}

type testNode struct {
	*Node
	cluster *testCluster
	config  Config
}

// planCluster returns founders that have yet to be started.
func planCluster(t *testing.T, size, shards int) *testCluster {
	t.Parallel()
	c := &testCluster{t: t, dir: t.TempDir(), ports: map[string]string{}, cut: map[int]bool{}}
	t.Cleanup(c.close)
	var founders []Founder
	for range size {
		n := c.addNode()
		founders = append(founders, Founder{n.config.Name, n.config.PeerAddr})
	}
	for _, n := range c.nodes {
		n.config.Founders, n.config.Shards = founders, shards
	}
	return c
}

func startCluster(t *testing.T, size, shards int) *testCluster {
	c := planCluster(t, size, shards)
	c.start(c.nodes...)
	c.awaitMembers(c.nodes...)
	return c
}

func (c *testCluster) addNode() *testNode {
	name := fmt.Sprint("n", len(c.nodes)+1)
	n := &testNode{cluster: c, config: Config{
		Dir: filepath.Join(c.dir, name), Name: name, PeerAddr: name + ":peer", ClientAddr: name + ":client", ClusterAddr: name + ":cluster",
		Tuning: DefaultTuning(), Dial: c.dial, Logger: slog.New(slog.NewTextHandler(c, nil)).With("node", name),
		ShardFSM: func(int) fsm.Config {
			config, _ := fsmtest.Config()
			return config
		},
	}}
	n.config.FSM, _ = fsmtest.Config()
	c.nodes = append(c.nodes, n)
	return n
}

func (c *testCluster) addJoiner() *testNode {
	n := c.addNode()
	n.config.Join = []string{c.nodes[0].config.PeerAddr}
	return n
}

func (c *testCluster) start(nodes ...*testNode) {
	c.t.Helper()
	for _, n := range nodes {
		noError(c.t, n.open())
	}
}

func (c *testCluster) stop(nodes ...*testNode) {
	for _, n := range nodes {
		if n.Node == nil {
			continue
		}
		c.route(n.config.PeerAddr, "")
		if err := n.Close(); err != nil {
			c.t.Error(err)
		}
		n.Node = nil
	}
}

func (c *testCluster) close() {
	c.stop(c.nodes...)
	if c.t.Failed() {
		c.t.Log(c.logged())
	}
}

func (n *testNode) open() (err error) {
	n.config.Listener, err = net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	n.Node, err = Open(n.config)
	if err == nil {
		n.cluster.route(n.config.PeerAddr, n.config.Listener.Addr().String())
	}
	return err
}

func (c *testCluster) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.log.Write(p)
}

func (c *testCluster) logged() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.log.String()
}

func (c *testCluster) route(peerAddr, port string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ports[peerAddr] = port
}

var errCut = errors.New("the link is cut")

func (c *testCluster) dial(ctx context.Context, peerAddr string) (net.Conn, error) {
	c.mu.Lock()
	port := c.ports[peerAddr]
	c.mu.Unlock()
	if port == "" {
		return nil, errCut
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", port)
	if err != nil {
		return nil, err
	}
	return &groupConn{Conn: conn, cluster: c, group: -1}, nil
}

// setCut says whether the replicas of a group can call each other.
func (c *testCluster) setCut(group int, cut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cut[group] = cut
}

// groupConn learns its group from the handshake.
type groupConn struct {
	net.Conn
	cluster *testCluster
	group   int
}

var handshakeGroup = regexp.MustCompile(`"group":(\d+)`)

func (c *groupConn) Write(p []byte) (int, error) {
	if c.group < 0 {
		c.group, _ = strconv.Atoi(string(handshakeGroup.FindSubmatch(p)[1]))
	}
	c.cluster.mu.Lock()
	cut := c.cluster.cut[c.group]
	c.cluster.mu.Unlock()
	if cut {
		return 0, errCut
	}
	return c.Conn.Write(p)
}

func (c *testCluster) eventually(what string, holds func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// awaitMembers waits until those nodes are the members of every group, with a vote unless they
// asked for none, and all know a leader.
func (c *testCluster) awaitMembers(members ...*testNode) {
	c.t.Helper()
	voters := len(slices.DeleteFunc(slices.Clone(members), func(n *testNode) bool { return n.config.NonVoter }))
	for _, n := range members {
		c.eventually(n.config.Name+" has the members in every group", func() bool {
			layout := n.Layout()
			return layout != nil && !slices.ContainsFunc(layout.Groups, func(g *Group) bool {
				s := g.Status()
				return s.Members != len(members) || s.Voters != voters || s.Leader == "" || !g.FSM().Assigned()
			})
		})
	}
}

// shardsLed returns how many each of those nodes leads, in rising order.
func shardsLed(nodes ...*testNode) string {
	counts := make([]int, len(nodes))
	for i, n := range nodes {
		for _, shard := range n.Layout().Groups[1:] {
			if shard.Leads() {
				counts[i]++
			}
		}
	}
	slices.Sort(counts)
	return fmt.Sprint(counts)
}

// keyOf returns a key of that shard.
func (n *testNode) keyOf(shard int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("k", i); n.Layout().Slots.Owner(slot.Of([]byte(key))) == shard {
			return key
		}
	}
}

// write runs a command on a key of that shard, and returns the reply or the first word of the error.
func (n *testNode) write(shard int, command string) string {
	req := fsmtest.Request(command + " " + n.keyOf(shard))
	if err := n.Layout().Groups[shard].Write(req, time.Now()); err != nil {
		return strings.Fields(err.Error())[0]
	}
	return fsmtest.Replies(req)
}

// count adds one to the counter of each of those shards, or of all, and expects that total.
// A node that the machine has starved may be unavailable for a moment.
func (n *testNode) count(total int, shards ...int) {
	c := n.cluster
	c.t.Helper()
	if shards == nil {
		for _, shard := range n.Layout().Groups[1:] {
			shards = append(shards, shard.Number())
		}
	}
	for _, shard := range shards {
		var got string
		c.eventually(fmt.Sprint("shard ", shard, " serves"), func() bool {
			got = n.write(shard, "INCR")
			return got != "UNAVAILABLE"
		})
		if got != fmt.Sprint(":", total) {
			c.t.Fatalf("shard %d counts %s on %s, want %d", shard, got, n.config.Name, total)
		}
	}
}

// expectStop waits for the node to stop by itself, for that reason.
func (n *testNode) expectStop(reason string) {
	c := n.cluster
	c.t.Helper()
	c.eventually(n.config.Name+" stops", func() bool { return n.Err() != nil })
	expectError(c.t, n.Err(), reason)
	c.stop(n)
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got the error %v, want one with %q", err, want)
	}
}
