package group

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const patience = 60 * time.Second

// testCluster is nodes in this process, with gates on the links between them.
type testCluster struct {
	t        *testing.T
	dir      string
	tuning   tuning
	founders []membership.Founder
	nodes    []*testNode

	mu      sync.Mutex
	changed *sync.Cond
	shut    map[gate]bool
	held    map[gate]int // messages that have waited at each gate
	log     bytes.Buffer
}

// tuning is what the nodes of a cluster share.
type tuning struct {
	CommandTimeout, ElectionTimeout time.Duration
	SnapshotEntries                 uint64
	SnapshotBytes                   int64
	SnapshotApplyTime               time.Duration
}

// nodeConfig is what one node may change.
type nodeConfig struct {
	host.Config
	membership.Discovery
}

// gate is on the calls that one node makes to another: the requests, or the replies.
type gate struct {
	from, to string
	replies  bool
}

type testNode struct {
	*Group
	*fsmtest.Recorder
	cluster *testCluster
	name    string
	dir     string
	addr    string
	join    []string
	change  func(*nodeConfig)
}

// newCluster starts nodes whose timeouts are so long that only the test causes
// elections, unless tune says otherwise.
func newCluster(t *testing.T, size int, tune ...func(*tuning)) *testCluster {
	t.Parallel()
	return startCluster(t, size, nil, tune...)
}

// startCluster is newCluster for a test that runs alone. change may be nil.
func startCluster(t *testing.T, size int, change func(*nodeConfig), tune ...func(*tuning)) *testCluster {
	c := &testCluster{t: t, shut: map[gate]bool{}, held: map[gate]int{}}
	c.tuning = tuning{CommandTimeout: patience, ElectionTimeout: patience, SnapshotEntries: 100_000, SnapshotBytes: 256 << 20}
	for _, change := range tune {
		change(&c.tuning)
	}
	c.changed = sync.NewCond(&c.mu)
	c.dir = t.TempDir() // first, so that it is removed last
	t.Cleanup(c.close)
	listeners := make([]net.Listener, size)
	for i := range listeners {
		listeners[i] = c.addNode().listen()
		c.founders = append(c.founders, membership.Founder{Name: c.nodes[i].name, PeerAddr: c.nodes[i].addr})
	}
	for i, n := range c.nodes {
		n.change = change
		n.open(listeners[i])
	}
	for _, n := range c.nodes {
		c.eventually("the cluster is founded", func() bool { return len(n.replica.Members()) == size })
	}
	c.elect(c.nodes[0])
	c.settle()
	return c
}

// settle waits until all logs are equal, and hold the batch that each node sends
// when it starts. A node that lacks an entry cannot be elected.
func (c *testCluster) settle() {
	c.t.Helper()
	for _, n := range c.nodes {
		if err := n.Writes.Write(fsm.Release(0), time.Now()); err != nil {
			c.t.Fatal(err)
		}
	}
	c.eventually("the logs are equal", func() bool {
		return !slices.ContainsFunc(c.nodes, func(n *testNode) bool { return n.replica.Raft.LastIndex() != c.nodes[0].replica.Raft.LastIndex() })
	})
}

func (c *testCluster) addNode() *testNode {
	n := &testNode{cluster: c, name: fmt.Sprint("n", len(c.nodes)+1), addr: "127.0.0.1:0"}
	n.dir = filepath.Join(c.dir, n.name)
	c.nodes = append(c.nodes, n)
	return n
}

func (c *testCluster) close() {
	c.heal()
	for _, n := range c.nodes {
		n.stop()
	}
	if c.t.Failed() {
		c.t.Log(c.logged())
	}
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

func (c *testCluster) eventually(what string, holds func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// elect has n stand for election until it leads.
func (c *testCluster) elect(n *testNode) {
	c.t.Helper()
	var last time.Time
	c.eventually(n.name+" leads", func() bool {
		if time.Since(last) > 500*time.Millisecond && n.Status().Role != "leader" {
			_, _ = n.replica.Transport.Campaign()
			last = time.Now()
		}
		_, err := n.leadership.serving()
		return err == nil
	})
}

func (c *testCluster) set(shut bool, gates ...gate) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, g := range gates {
		c.shut[g] = shut
	}
	c.changed.Broadcast()
}

// isolate holds all calls to and from n.
func (c *testCluster) isolate(n *testNode) {
	for _, other := range c.nodes {
		c.set(true, gate{from: n.name, to: other.name}, gate{from: other.name, to: n.name})
	}
}

func (c *testCluster) heal() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.shut)
	c.changed.Broadcast()
}

// connect leaves idle connections from one node to another, so that a shut gate
// holds the replies to calls, and not to handshakes.
func (c *testCluster) connect(from, to *testNode) {
	const connections = 8
	g := gate{from.name, to.name, true}
	c.set(true, g)
	var calls sync.WaitGroup
	for range connections {
		calls.Go(func() {
			_, _ = from.link.Call(from.replica.Ctx, peer.Node{ID: to.host.ID, Addr: to.addr}, peer.Confirm, nil)
		})
	}
	c.eventually("the connections are open", func() bool { return c.heldAt(g) >= connections })
	c.set(false, g)
	calls.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.held, g)
}

func (c *testCluster) heldAt(g gate) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.held[g]
}

func (c *testCluster) pass(g gate) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.shut[g] {
		c.held[g]++
	}
	for c.shut[g] {
		c.changed.Wait()
	}
}

// gatedListener outlives its node, so that the port stays the test's.
type gatedListener struct {
	*net.TCPListener
	node   *testNode
	closed chan struct{}
	once   *sync.Once
}

func (l gatedListener) Accept() (net.Conn, error) {
	conn, err := l.TCPListener.Accept()
	select {
	case <-l.closed:
		if err == nil {
			_ = conn.Close()
		}
		return nil, net.ErrClosed
	default:
		return &gatedConn{Conn: conn, node: l.node}, err
	}
}

func (l gatedListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return l.SetDeadline(time.Unix(1, 0))
}

type gatedConn struct {
	net.Conn
	node *testNode
	from string
}

var callerName = regexp.MustCompile(`"from":"(\w+)/`)

func (c *gatedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.from == "" {
		if m := callerName.FindSubmatch(p[:n]); m != nil {
			c.from = string(m[1])
		}
	}
	c.node.cluster.pass(gate{from: c.from, to: c.node.name})
	return n, err
}

func (c *gatedConn) Write(p []byte) (int, error) {
	c.node.cluster.pass(gate{c.from, c.node.name, true})
	return c.Conn.Write(p)
}

func (n *testNode) listen() net.Listener {
	l, err := net.Listen("tcp", n.addr)
	if err != nil {
		n.cluster.t.Fatal(err)
	}
	n.cluster.t.Cleanup(func() { _ = l.Close() })
	n.addr = l.Addr().String()
	return l
}

func (n *testNode) open(l net.Listener) {
	c := n.cluster
	c.t.Helper()
	config := nodeConfig{Discovery: membership.Discovery{Founders: c.founders, Join: n.join}}
	config.Config = host.Config{
		Dir: n.dir, Name: n.name, PeerAddr: n.addr, WallClock: time.Now, MaxClockSkew: 2 * time.Second,
		Timeouts: timing.Timeouts{Command: c.tuning.CommandTimeout, Election: c.tuning.ElectionTimeout},
		Listener: gatedListener{l.(*net.TCPListener), n, make(chan struct{}), new(sync.Once)},
		Logger:   slog.New(slog.NewTextHandler(c, nil)).With("node", n.name),
	}
	if n.join != nil {
		config.Founders = nil
	}
	if n.change != nil {
		n.change(&config)
	}
	h, err := host.Open(config.Config)
	noError(c.t, err)
	n.openGroup(h, Config{Discovery: config.Discovery})
}

// openGroup makes n the replica of a group on h.
func (n *testNode) openGroup(h *host.Host, config Config) {
	c := n.cluster
	c.t.Helper()
	config.Snapshots = SnapshotPolicy{c.tuning.SnapshotEntries, c.tuning.SnapshotBytes, c.tuning.SnapshotApplyTime}
	config.DigestInterval = time.Hour // or check points would turn up where a test counts entries
	config.FSM, n.Recorder = fsmtest.Config()
	var err error
	n.Group, err = Open(h, config)
	noError(c.t, err)
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// votes reports whether the node knows itself to be a voter.
func (n *testNode) votes() bool {
	return slices.ContainsFunc(n.replica.Members(), func(s raft.Server) bool { return n.replica.IsSelf(s) && s.Suffrage == raft.Voter })
}

// stop closes the group and its host, in the order of raftnode.Node.Close.
func (n *testNode) stop() {
	if n.Group != nil {
		n.host.Fail(host.ErrStopped)
		if err := errors.Join(n.Close(), n.host.Close()); err != nil {
			n.cluster.t.Error(err)
		}
		n.Group = nil
	}
}

// restart stops the node, calls between, and starts it again on the same port.
func (n *testNode) restart(between ...func()) {
	l := n.host.Config.Listener.(gatedListener).TCPListener
	n.stop()
	for _, f := range between {
		f()
	}
	_ = l.SetDeadline(time.Time{})
	n.open(l)
}

// write returns the replies, or the first word of the error.
func (n *testNode) write(commands ...string) string {
	req := fsmtest.Request(commands...)
	return outcome(n.Writes.Write(req, time.Now()), func() string { return fsmtest.Replies(req) })
}

func (n *testNode) read(mode ReadMode, command string) string {
	req := fsmtest.Request(command)
	return outcome(n.Reads.Read(req, mode, time.Now()), func() string { return fsmtest.Replies(req) })
}

func outcome(err error, replies func() string) string {
	if err != nil {
		return strings.Fields(err.Error())[0]
	}
	return replies()
}

func background(f func() string) <-chan string {
	result := make(chan string, 1)
	go func() { result <- f() }()
	return result
}

func (c *testCluster) expect(got, want string) {
	c.t.Helper()
	if got != want {
		c.t.Fatalf("got %q, want %q", got, want)
	}
}
