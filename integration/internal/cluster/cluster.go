// Package cluster runs real redoubt processes on loopback ports, for tests and
// benchmarks. Every process ends with Close and, on Linux, with its parent.
//
// One goroutine changes a cluster, or one per node; any may look at it and talk
// to its nodes.
package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// Patience bounds every wait. It is generous, as it only matters on failure.
	Patience     = time.Minute
	pollInterval = 20 * time.Millisecond

	// SentinelMaster is the default of --sentinel-master.
	SentinelMaster = "mymaster"
)

// Config describes a cluster. The zero value is three nodes of this source tree.
type Config struct {
	Size   int
	Flags  []string // of redoubt serve, for every node
	Env    []string // NAME=VALUE
	Binary string
	// Dir gets NAME/ and NAME.log for each node. By default it is a temporary
	// directory, which Close removes.
	Dir string
	// Password, if set, is sent with AUTH before this package's own commands.
	Password string
	// Sentinel gives every node a Sentinel port, for the master SentinelMaster.
	Sentinel bool
	// Shards, if not zero, founds a sharded cluster. It implies ClusterPort.
	Shards int
	// ClusterPort gives every node a port for cluster clients.
	ClusterPort bool

	// Setup may change a new node before its first start.
	Setup func(*Node) error
	// BeforeStart runs before every start, on a thread of its own that the
	// process is then forked from.
	BeforeStart func(*Node) error
}

// Cluster is a set of nodes named n1, n2 and so on.
type Cluster struct {
	config Config

	mu       sync.Mutex
	nodes    []*Node
	cleanups []func()
}

// Start starts a cluster, and returns once every node serves reads.
func Start(config Config) (*Cluster, error) {
	c := &Cluster{config: config}
	if err := c.start(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// T is what StartFor needs of a *testing.T.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Fatal(...any)
	Logf(string, ...any)
}

// StartFor is Start for a test. It closes the cluster when the test ends, and
// prints the end of each node's log if that failed.
func StartFor(t T, config Config) *Cluster {
	t.Helper()
	c, err := Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		defer c.Close()
		for _, n := range c.Nodes() {
			if t.Failed() {
				t.Logf("log of %s:\n%s", n.Name, n.logTail())
			}
		}
	})
	return c
}

func (c *Cluster) start() (err error) {
	if c.config.Binary == "" {
		if c.config.Binary, err = Binary(); err != nil {
			return err
		}
	}
	if c.config.Dir == "" {
		if c.config.Dir, err = os.MkdirTemp("", "redoubt-"); err != nil {
			return err
		}
		c.onClose(func() { _ = os.RemoveAll(c.config.Dir) })
	}
	var founders []string
	for range cmp.Or(c.config.Size, 3) {
		n, err := c.NewNode()
		if err != nil {
			return err
		}
		founders = append(founders, n.Name+"="+n.AdvertisedPeer)
	}
	for _, n := range c.nodes {
		n.Flags = append(n.Flags, "--initial-cluster", strings.Join(founders, ","))
		if c.config.Shards > 0 {
			n.Flags = append(n.Flags, "--shards", strconv.Itoa(c.config.Shards))
		}
	}
	if err := c.StartAll(); err != nil {
		return err
	}
	if err := c.AwaitService(); err != nil {
		return err
	}
	if _, err := c.ShardLeaders(); err != nil || !c.config.Sentinel {
		return err
	}
	return c.awaitSentinels()
}

// NewNode adds a node that is not started, and knows of no cluster.
func (c *Cluster) NewNode() (*Node, error) {
	addr, err := c.FreeAddr()
	peerAddr, peerErr := c.FreeAddr()
	if err := errors.Join(err, peerErr); err != nil {
		return nil, err
	}
	name := fmt.Sprint("n", len(c.Nodes())+1)
	n := &Node{
		Name: name, Dir: filepath.Join(c.config.Dir, name), Addr: addr, PeerAddr: peerAddr, AdvertisedPeer: peerAddr,
		Binary: c.config.Binary, Flags: slices.Clone(c.config.Flags), Env: slices.Clone(c.config.Env), cluster: c,
	}
	if c.config.Sentinel {
		if n.SentinelAddr, err = c.FreeAddr(); err != nil {
			return nil, err
		}
	}
	if c.config.ClusterPort || c.config.Shards > 0 {
		n.ClusterAddr, err = c.FreeAddr()
		if err != nil {
			return nil, err
		}
	}
	if c.config.Setup != nil {
		if err := c.config.Setup(n); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes = append(c.nodes, n)
	return n, nil
}

// Join starts a new node with --join, and returns once it is a voter.
func (c *Cluster) Join(flags ...string) (*Node, error) {
	var peers []string
	for _, n := range c.Nodes() {
		peers = append(peers, n.AdvertisedPeer)
	}
	n, err := c.NewNode()
	if err != nil {
		return nil, err
	}
	n.Flags = slices.Concat(n.Flags, flags, []string{"--join", strings.Join(peers, ",")})
	if err := n.Start(); err != nil {
		return n, err
	}
	return n, Eventually(n.IsVoter)
}

// FreeAddr returns a loopback address that is this cluster's until Close, also
// while nothing listens on it.
func (c *Cluster) FreeAddr() (string, error) {
	port, release, err := reservePort()
	if err != nil {
		return "", err
	}
	c.onClose(release)
	return fmt.Sprint("127.0.0.1:", port), nil
}

func (c *Cluster) onClose(cleanup func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cleanups = append(c.cleanups, cleanup)
}

// Close kills every node.
func (c *Cluster) Close() {
	Kill(c.Nodes()...)
	for _, cleanup := range c.cleanups {
		cleanup()
	}
	c.cleanups = nil
}

// Nodes returns all nodes, running or not.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.nodes)
}

// Live returns the nodes that are running and not paused.
func (c *Cluster) Live() []*Node {
	return slices.DeleteFunc(c.Nodes(), func(n *Node) bool { return !n.Live() })
}

// Others returns the live nodes but those given: for the leader, its followers.
func (c *Cluster) Others(but ...*Node) []*Node {
	return slices.DeleteFunc(c.Live(), func(n *Node) bool { return slices.Contains(but, n) })
}

// Addrs returns the client address of every node.
func (c *Cluster) Addrs() (addrs []string) {
	for _, n := range c.Nodes() {
		addrs = append(addrs, n.Addr)
	}
	return addrs
}

// SentinelAddrs returns the Sentinel address of every node.
func (c *Cluster) SentinelAddrs() (addrs []string) {
	for _, n := range c.Nodes() {
		addrs = append(addrs, n.SentinelAddr)
	}
	return addrs
}

// ClusterAddrs returns the address of every node's cluster port.
func (c *Cluster) ClusterAddrs() (addrs []string) {
	for _, n := range c.Nodes() {
		addrs = append(addrs, n.ClusterAddr)
	}
	return addrs
}

// StartAll starts the nodes that are down, and returns once they answer PING.
func (c *Cluster) StartAll() (err error) {
	down := slices.DeleteFunc(c.Nodes(), (*Node).Running)
	for _, n := range down {
		if err := n.Launch(); err != nil {
			return err
		}
	}
	for _, n := range down {
		err = errors.Join(err, n.awaitServing())
	}
	return err
}

// Eventually polls check until it returns nil, or returns its last error after Patience.
func Eventually(check func() error) error {
	for deadline := time.Now().Add(Patience); ; time.Sleep(pollInterval) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
