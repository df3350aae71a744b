// Package peer carries calls between nodes.
//
// A connection opens with a handshake that names the cluster, the group and both
// nodes, and then carries one call at a time. Concurrent calls get connections
// of their own, so a large one delays no heartbeat. Payloads that the package
// returns or hands to a Handler belong to the receiver.
//
// A Network is the process's, and a Link one Raft group's use of it. A call runs on the
// caller's goroutine. Each accepted connection has a goroutine of its own, which runs
// the group's Handler. No two of the package's locks are held at once, and none while
// a Handler or any other callback runs.
package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// protocol is the version of the peer protocol.
const protocol = 1

// Method names a call. The values are part of the protocol.
type Method byte

// The calls. Only Introduce is open to a node that knows no cluster yet.
const (
	Introduce Method = iota + 1
	AppendEntries
	RequestVote
	RequestPreVote
	InstallSnapshot // followed by a stream
	TimeoutNow
	Committed
	Confirm
	Propose
	Read
	Survey
	Join
	Administer
	Copies
	Complain
	OrderState
	DeliverState // followed by a stream
)

// Node is whom to call. An empty ID accepts whoever answers at Addr.
type Node struct{ ID, Addr string }

// Request is an incoming call.
type Request struct {
	From    string // the caller's ID
	Method  Method
	Payload []byte
	Stream  io.Reader
}

// Handler answers a call. An error reaches the caller as a Refusal.
type Handler func(Request) ([]byte, error)

// Refusal is an error returned by the other node.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// ErrNotSent marks the failure of a call that the other node never received.
var ErrNotSent = errors.New("not sent")

var errNoGroup = errors.New("the node has no group")

type handshake struct {
	Protocol int    `json:"protocol"`
	Cluster  string `json:"cluster"`
	Group    int    `json:"group"`
	From     string `json:"from"`
	To       string `json:"to"`
	Addr     string `json:"addr"` // the caller's
	// Promises are those of the node that is called. Its reply holds the caller's.
	Promises Promises `json:"promises,omitzero"`
	MaxLevel uint64   `json:"max_level,omitempty"` // the caller's Levels.Max
}

// welcome is the reply to a handshake. The first release sends an empty one.
type welcome struct {
	Promises
	MaxLevel uint64 `json:"max_level,omitempty"`
}

// Promises is what one node has seen another commit itself to. A node that starts
// with less on its disk has lost some of its past.
type Promises struct {
	Term uint64 `json:"term,omitempty"`
	// Matched is an index that its log keeps at least until a later term, and Committed for good.
	Matched   uint64 `json:"matched,omitempty"`
	Committed uint64 `json:"committed,omitempty"`
}

// Witness takes part in each handshake between two members.
type Witness interface {
	// Recall returns what this node has seen of another.
	Recall(id string) Promises
	// Remind tells this node what another has seen of it. An error refuses the connection.
	Remind(by string, own Promises) error
}

// Network is one node's end of all peer connections.
type Network struct {
	// TLS, if set before any other call, guards every connection.
	TLS *tls.Config
	// Dial opens a connection, by TCP unless it is replaced before any other call.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Levels is optional, and set before any other call.
	Levels Levels

	self     Node
	silence  time.Duration
	logger   *slog.Logger
	listener net.Listener
	cluster  atomic.Pointer[string]
	sought   atomic.Pointer[Node]

	ctx       context.Context
	cancel    context.CancelFunc
	workers   sync.WaitGroup
	accepting sync.Once

	mu        sync.Mutex
	serving   map[int]*Link     // by group
	open      map[*conn]*Link   // nil until the handshake has named a group
	strangers []*conn           // accepted, and not known to be a member's; oldest first
	located   map[string]string // addresses by ID, as the nodes themselves gave them
}

// New returns the network of the node self, and takes over listener. A
// call fails once the other side has been silent for that long.
func New(listener net.Listener, self Node, silence time.Duration, logger *slog.Logger) *Network {
	n := &Network{
		Dial: dialTCP, self: self, silence: silence, logger: logger, listener: listener,
		serving: map[int]*Link{}, open: map[*conn]*Link{}, located: map[string]string{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.SetCluster("")
	return n
}

// SetCluster sets the ID that other nodes must share.
func (n *Network) SetCluster(id string) { n.cluster.Store(&id) }

// Sought returns the ID that a member of some cluster last expected here, while
// this node had no cluster, and that member's address.
func (n *Network) Sought() (id, by string) {
	if s := n.sought.Load(); s != nil {
		return s.ID, s.Addr
	}
	return "", ""
}

// Locate notes where a member is now. Calls go there, whatever address they name.
func (n *Network) Locate(id, addr string) {
	const maxLocated = 1024
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.located) >= maxLocated {
		clear(n.located)
	}
	n.located[id] = addr
}

// Located returns the addresses noted by Locate, or learned from callers.
func (n *Network) Located() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.located))
}

// admit says why a handshake is refused, if it is.
func (n *Network) admit(h handshake, hasGroup bool) error {
	switch cluster := *n.cluster.Load(); {
	case h.Protocol != protocol:
		return fmt.Errorf("peer protocol %d is not supported", h.Protocol)
	case h.Cluster != "" && cluster == "":
		n.sought.Store(&Node{h.To, h.Addr})
		return errors.New("the node has not joined a cluster yet")
	case h.Cluster != "" && h.Cluster != cluster:
		return errors.New("the node belongs to another cluster")
	case !hasGroup:
		return fmt.Errorf("%w %d", errNoGroup, h.Group)
	case h.To != "" && h.To != n.self.ID:
		return fmt.Errorf("the node is %s, not %q", n.self.ID, h.To)
	}
	return n.Levels.check(h.MaxLevel)
}

// track registers c for Close, or closes it if the network or the link, which may be nil, is closed.
func (n *Network) track(c *conn, link *Link) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() != nil || link != nil && link.closed {
		_ = c.Close()
		return false
	}
	n.open[c] = link
	return true
}

// receive makes room for a connection that has yet to show its cluster ID. The oldest
// such gives way, so that silent ones cannot keep members out.
func (n *Network) receive(c *conn) {
	const maxStrangers = 128
	n.mu.Lock()
	defer n.mu.Unlock()
	n.strangers = append(n.strangers, c)
	if len(n.strangers) > maxStrangers {
		_ = n.strangers[0].Close()
		n.strangers = slices.Delete(n.strangers, 0, 1)
	}
}

func (n *Network) forgetStranger(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.strangers = slices.DeleteFunc(n.strangers, func(other *conn) bool { return other == c })
}

func (n *Network) discard(c *conn) {
	_ = c.Close()
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.open, c)
}

// Close fails all calls, now and later. It may be called from a Handler.
func (n *Network) Close() {
	n.cancel()
	_ = n.listener.Close()
	n.mu.Lock()
	defer n.mu.Unlock()
	for c := range n.open {
		_ = c.Close()
	}
}

// Wait waits, after Close, for running handlers.
func (n *Network) Wait() { n.workers.Wait() }
