// Package faultnet puts a proxy before each node's peer port, and breaks the
// links between nodes on request. It asks Linux which process is calling, and
// reads no traffic but the handshake, if that is not encrypted. A Network is
// safe for concurrent use.
package faultnet

import (
	"context"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
)

// Flow is what happens to the bytes that go one way.
type Flow struct {
	// Hold keeps them back until the link changes. They arrive then, however
	// stale, as TCP would send them again.
	Hold bool
	// HoldOver, if set, holds only a chunk of more bytes than this, and with it the
	// rest of its connection, as a path that drops large packets would.
	HoldOver int
	// BytesPerSecond, if set, is shared by all that one node sends to the other.
	BytesPerSecond int
	// Delay holds each chunk for between half and all of this.
	Delay time.Duration
	// Loss is the chance that a chunk is dropped, and its connection with it.
	Loss float64
}

// Link is the state of the calls that one node makes to another.
type Link struct{ Requests, Replies Flow }

type pair struct{ caller, callee string }

// Network is the proxies of one cluster.
type Network struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	links   map[pair]Link
	cut     map[route]peerhello.Groups
	changed chan struct{}
	pids    map[string]func() int // by node
	busy    map[route]time.Time   // until when a throttled route is taken
}

// New returns a network with every link sound.
func New() *Network {
	n := &Network{
		links: map[pair]Link{}, cut: map[route]peerhello.Groups{}, changed: make(chan struct{}),
		pids: map[string]func() int{}, busy: map[route]time.Time{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

// Close ends all proxies and their connections.
func (n *Network) Close() {
	n.cancel()
	n.workers.Wait()
}

// Set changes the calls from caller to callee, those under way included.
func (n *Network) Set(caller, callee string, link Link) {
	n.change(func() { n.links[pair{caller, callee}] = link })
}

// CutGroup holds all that one Raft group sends between two nodes, either way.
// It has no effect on nodes with a cluster secret.
func (n *Network) CutGroup(group int, a, b string) {
	n.change(func() {
		n.cut[route{a, b}] |= peerhello.Only(group)
		n.cut[route{b, a}] |= peerhello.Only(group)
	})
}

// Heal makes every link sound.
func (n *Network) Heal() {
	n.change(func() {
		clear(n.links)
		clear(n.cut)
	})
}

// Sound reports whether a Raft group's replicas on two nodes can call each other without hindrance.
func (n *Network) Sound(group int, a, b string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.links[pair{a, b}] == Link{} && n.links[pair{b, a}] == Link{} && n.cut[route{a, b}]&peerhello.Only(group) == 0
}

func (n *Network) change(apply func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	apply()
	close(n.changed)
	n.changed = make(chan struct{})
}

// Proxy returns the address that the named node, listening on target, should advertise.
// pid returns the node's present process ID. Proxies hang up on all other processes.
func (n *Network) Proxy(name, target string, pid func() int) (string, error) {
	err := checkSocketLookup()
	if err != nil {
		return "", err
	}
	n.change(func() { n.pids[name] = pid })
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(n.ctx, func() { _ = l.Close() })
	n.workers.Go(func() {
		for {
			caller, err := l.Accept()
			if err != nil {
				return
			}
			n.workers.Go(func() { n.serve(caller, name, target) })
		}
	})
	return l.Addr().String(), nil
}

func (n *Network) serve(caller net.Conn, name, target string) {
	ctx, hangUp := context.WithCancel(n.ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = caller.Close() })
	from, known := n.identify(caller)
	group := new(atomic.Uint32)
	requests, replies := stream{pair{from, name}, false, group}, stream{pair{from, name}, true, group}
	if !known || !n.passes(ctx, requests, 0) {
		return
	}
	callee, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = callee.Close() })
	n.workers.Go(func() {
		defer hangUp()
		n.pump(ctx, caller, callee, replies)
	})
	n.pump(ctx, callee, caller, requests)
}

// identify names the node that made a connection. It fails if that has hung up already.
func (n *Network) identify(caller net.Conn) (name string, known bool) {
	inode, err := farInode(caller)
	if err != nil {
		return "", false
	}
	n.mu.Lock()
	pids := maps.Clone(n.pids)
	n.mu.Unlock()
	for name, pid := range pids {
		if holdsSocket(pid(), inode) {
			return name, true
		}
	}
	return "", false
}
