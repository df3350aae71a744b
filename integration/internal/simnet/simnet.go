// Package simnet is TCP between hosts in one process, with links that can be broken.
// It waits only on channels and timers, so it runs under testing/synctest.
//
// As in TCP, a packet that cannot pass holds up all behind it on its connection, and
// arrives once the link lets it, also after the sender has given up.
//
// One mutex guards a network and all its connections.
package simnet

import (
	"context"
	"math/rand/v2"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
)

// Link is the way from one host to another. The zero value is a perfect one.
type Link struct {
	Cut            bool
	Delay          time.Duration
	BytesPerSecond int     // shared by its connections; 0 for no limit
	MaxPacketBytes int     // larger packets do not pass; 0 for no limit
	ResetChance    float64 // that a packet breaks its connection
	// CutGroups is Cut for the connections of some Raft groups, from their handshake on.
	CutGroups peerhello.Groups

	// The rest concerns only the connections that the link's first host opens.

	NoCalls bool // nothing passes on them, either way
	Refused bool // new ones are refused
	// LostKind, if not 0, is the first byte of the writes that do not pass.
	LostKind byte
}

type route struct{ from, to string }

type link struct {
	Link
	busyUntil time.Time
}

// Network is hosts, their addresses, and the links between them.
type Network struct {
	mu        sync.Mutex
	latency   time.Duration
	dice      *rand.Rand
	links     map[route]*link
	owners    map[string]string // hosts by address
	off       map[string]bool   // hosts without power
	listeners map[string]*listener
	conns     map[*conn]struct{}
	changed   chan struct{} // closed and replaced when a link or a host changes
}

// New returns a network on which every packet takes at least latency.
func New(latency time.Duration, seed uint64) *Network {
	return &Network{
		latency: latency, dice: rand.New(rand.NewPCG(seed, 0)), changed: make(chan struct{}),
		links: map[route]*link{}, owners: map[string]string{}, off: map[string]bool{},
		listeners: map[string]*listener{}, conns: map[*conn]struct{}{},
	}
}

func (n *Network) link(from, to string) *link {
	r := route{from, to}
	if n.links[r] == nil {
		n.links[r] = new(link)
	}
	return n.links[r]
}

// SetLink changes the way from one host to another, for packets under way too.
func (n *Network) SetLink(from, to string, state Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if l := n.link(from, to); l.Link != state {
		l.Link = state
		n.announce()
	}
}

func (n *Network) announce() {
	close(n.changed)
	n.changed = make(chan struct{})
	for c := range n.conns {
		c.wake()
	}
}

// open reports whether a packet can get from one host to another, on a connection that caller opened.
func (n *Network) open(from, to, caller string) bool {
	callee := to
	if caller == to {
		callee = from
	}
	return !n.off[from] && !n.off[to] && !n.link(from, to).Cut && !n.link(caller, callee).NoCalls
}

// Process owns listeners and connections on a host.
type Process struct {
	network *Network
	host    string
	killed  bool
}

// Start powers host on, and returns a new process on it.
func (n *Network) Start(host string) *Process {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.off, host)
	n.announce()
	return &Process{network: n, host: host}
}

// Kill closes all that the process has open. If the host loses power, nobody hears
// of that before its next start.
func (p *Process) Kill(powerLoss bool) {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	p.killed = true
	n.off[p.host] = n.off[p.host] || powerLoss
	for _, l := range n.listeners {
		if l.process == p {
			l.close()
		}
	}
	for c := range n.conns {
		if c.process == p {
			c.close()
		}
	}
	n.announce()
}

// Dial connects to a listener, which takes a round trip.
func (p *Process) Dial(ctx context.Context, addr string) (net.Conn, error) {
	n := p.network
	for {
		n.mu.Lock()
		host, known := n.owners[addr]
		passes := known && n.open(p.host, host, p.host) && n.open(host, p.host, p.host)
		roundTrip := 2*n.latency + n.link(p.host, host).Delay + n.link(host, p.host).Delay
		changed := n.changed
		n.mu.Unlock()
		var answered <-chan time.Time
		if passes {
			answered, changed = time.After(roundTrip), nil
		}
		select {
		case <-answered:
			return p.connect(addr, host)
		case <-changed:
		case <-ctx.Done():
			return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: address(addr), Err: ctx.Err()}
		}
	}
}

func (p *Process) connect(addr, host string) (net.Conn, error) {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.listeners[addr]
	if p.killed || l == nil || l.process.host != host || n.link(p.host, host).Refused {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: address(addr), Err: syscall.ECONNREFUSED}
	}
	caller, callee := newConn(p, p.host, address(p.host+":0")), newConn(l.process, p.host, address(addr))
	caller.other, callee.other = callee, caller
	l.backlog = append(l.backlog, callee)
	signal(l.arrived)
	return caller, nil
}

type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }

type listener struct {
	process *Process
	addr    string
	backlog []*conn
	arrived chan struct{}
	closed  bool
}

// Listen takes addr for this process's host, from whichever had it.
func (p *Process) Listen(addr string) net.Listener {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	l := &listener{process: p, addr: addr, arrived: make(chan struct{}, 1)}
	n.owners[addr], n.listeners[addr] = p.host, l
	n.announce()
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	n := l.process.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, net.ErrClosed
		}
		n.mu.Unlock()
		<-l.arrived
		n.mu.Lock()
	}
	c := l.backlog[0]
	l.backlog = l.backlog[1:]
	return c, nil
}

func (l *listener) Addr() net.Addr { return address(l.addr) }

func (l *listener) Close() error {
	l.process.network.mu.Lock()
	defer l.process.network.mu.Unlock()
	l.close()
	return nil
}

func (l *listener) close() {
	if listeners := l.process.network.listeners; listeners[l.addr] == l {
		delete(listeners, l.addr)
	}
	for _, c := range l.backlog {
		c.close()
	}
	l.closed, l.backlog = true, nil
	signal(l.arrived)
}

func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
