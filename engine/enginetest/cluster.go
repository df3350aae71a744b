package enginetest

import (
	"errors"
	"fmt"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	startMillis   = 1_700_000_000_000
	maxReplyBytes = 64 << 20
)

// Cluster is a Server of engine states that apply one log, with a fake clock.
// A handler's panic, a missing or surplus reply, and a change to the arguments
// come back as errors of Conn.Send.
type Cluster struct {
	Table *engine.Table
	Nodes []*Node
	Now   int64 // Unix milliseconds
	// ExpireLimit is how many expired keys each log entry removes. With 0 they
	// stay until a command finds them.
	ExpireLimit int

	seed              uint64
	index, reads, ids uint64 // the last log index, read nonce, and connection or ticket
	turn              int    // the node that Dial uses next
	fault             error
}

// Node is one replica. A test may replace State with one of the same Host.
type Node struct {
	State *engine.State
	Host  *engine.Host

	cluster *Cluster
	runner  engine.Runner
	conns   map[uint64]*localConn
	waiting map[uint64]*localConn // by ticket
}

// NewCluster returns an empty cluster with the engine's commands and those of extra.
func NewCluster(nodes int, seed uint64, extra ...engine.Family) *Cluster {
	table := engine.NewTable(append(extra, connectionCommands())...)
	c := &Cluster{Table: table, Nodes: make([]*Node, nodes), Now: startMillis, ExpireLimit: 1000, seed: seed}
	c.startNodes()
	return c
}

func (c *Cluster) startNodes() {
	for i := range c.Nodes {
		n := &Node{cluster: c, conns: map[uint64]*localConn{}, waiting: map[uint64]*localConn{}}
		n.Host = &engine.Host{Origin: uint64(i + 1), Observer: observer{n}}
		n.State = engine.NewState(c.Table, n.Host, c.seed)
		c.Nodes[i] = n
	}
}

// Dialect implements Server.
func (*Cluster) Dialect() Dialect { return Redoubt }

// Reset implements Server.
func (c *Cluster) Reset() error {
	c.startNodes()
	return c.takeFault()
}

// Dial implements Server. It connects to the nodes in turn.
func (c *Cluster) Dial() (Conn, error) { return c.dial(), nil }

func (c *Cluster) dial() *localConn {
	n := c.Nodes[c.turn%len(c.Nodes)]
	c.turn++
	conn := &localConn{node: n, id: c.nextID()}
	n.conns[conn.id] = conn
	return conn
}

// Sleep implements Server. Like a leader, it writes an entry only if something is due.
func (c *Cluster) Sleep(d time.Duration) {
	end := c.Now + d.Milliseconds()
	for due := c.Nodes[0].State.NextLeaseTick(); due != 0 && due < end && c.ExpireLimit > 0; due = c.Nodes[0].State.NextLeaseTick() {
		c.Now = max(c.Now, due+1)
		for _, n := range c.Nodes {
			n.State.TickLeases(c.Now)
		}
		c.Tick()
	}
	c.Now = end
	data, waiter := c.Nodes[0].State.NextDeadlines()
	if data != 0 && data < c.Now && c.ExpireLimit > 0 || waiter != 0 && waiter < c.Now {
		c.Tick()
	}
}

// Tick begins a log entry, which brings the log's clock up to Now.
func (c *Cluster) Tick() {
	c.index++
	for _, n := range c.Nodes {
		n.runner.Begin(n.State, c.index, c.Now, c.ExpireLimit)
	}
}

// Entries returns how many log entries there have been.
func (c *Cluster) Entries() uint64 { return c.index }

// apply logs op from the node origin, and reports whether it blocked.
func (c *Cluster) apply(origin *Node, op *engine.Op, out *resp.Writer) (blocked bool) {
	c.Tick()
	for _, n := range c.Nodes {
		if n == origin {
			blocked = n.runner.Apply(n.State, origin.Host.Origin, op, out, nil)
		} else {
			n.runner.Apply(n.State, origin.Host.Origin, op, &resp.Writer{Discard: true}, nil)
		}
		if steps, first := n.runner.Steps(), c.Nodes[0].runner.Steps(); steps != first {
			c.failf("one replica counts %d steps, and another %d", first, steps)
		}
	}
	return blocked
}

// read runs op on the read path, and reports whether that was enough.
func (n *Node) read(op *engine.Op, out *resp.Writer) bool {
	n.cluster.reads++
	outcome := n.runner.ReadQuickly(n.State, op, n.cluster.Now, n.cluster.reads, out, nil)
	if outcome == engine.NeedsFork {
		return n.runner.ReadFork(n.State.Fork(), op, n.cluster.Now, n.cluster.reads, out, nil, nil)
	}
	return outcome == engine.Answered
}

// Steps returns the work of the last operation that the node ran.
func (n *Node) Steps() int64 { return n.runner.Steps() }

// SetNodeLimit stands for the entry that states the smallest member's limit on memory.
func (c *Cluster) SetNodeLimit(bytes int64) {
	for _, n := range c.Nodes {
		n.State.SetNodeLimit(bytes)
	}
}

func (c *Cluster) nextID() uint64 {
	c.ids++
	return c.ids
}

func (c *Cluster) failf(format string, args ...any) {
	c.fault = errors.Join(c.fault, fmt.Errorf(format, args...))
}

func (c *Cluster) takeFault() (err error) {
	err, c.fault = c.fault, nil
	return err
}

type observer struct{ *Node }

func (o observer) Push(id uint64, write func(*resp.Writer)) {
	conn := o.conns[id]
	if conn == nil {
		o.cluster.failf("push to the closed connection %d", id)
		return
	}
	out := resp.Writer{RESP3: conn.resp3}
	write(&out)
	conn.deliver(out.Bytes(), false)
}

func (o observer) Wake(ticket uint64, reply []byte) {
	conn := o.waiting[ticket]
	if conn == nil {
		o.cluster.failf("reply %q for ticket %d, which does not wait", reply, ticket)
		return
	}
	delete(o.waiting, ticket)
	conn.waitTicket = 0
	conn.deliver(reply, false)
}

func (observer) KeyChanged([]byte, uint64) {}

func (observer) Flushed() {}

func (o observer) Panicked(command string, cause any, stack []byte) {
	o.cluster.failf("%s panicked: %v\n%s", command, cause, stack)
}
