package simnet

import (
	"bytes"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
)

const (
	// packetBytes is more than any path is said to carry, and small enough that
	// connections take turns on a slow link.
	packetBytes = 4 << 10
	// windowBytes may be under way before a write has to wait.
	windowBytes = 128 << 10
)

// packet is a piece of one write. One without data ends the stream.
type packet struct {
	data    []byte
	kind    byte // the first byte of the write
	sent    time.Time
	arrival time.Time // zero until the link has taken it
}

// conn is one end of a connection. It holds the packets on their way to it, and its
// reader works out when each arrives, so a connection needs no goroutine.
type conn struct {
	process *Process
	caller  string // the host that opened the connection
	addr    address
	other   *conn
	group   peerhello.Groups // as its first write named it
	used    bool             // by a write from either end

	inbound      []packet
	inboundBytes int
	read, write  waiter
	closed       bool
	reset        bool
}

// waiter is the one goroutine that may be waiting to read, or to write.
type waiter struct {
	deadline time.Time
	woken    chan struct{}
	timer    *time.Timer
}

func newConn(p *Process, caller string, addr address) *conn {
	c := &conn{process: p, caller: caller, addr: addr}
	c.read.woken, c.write.woken = make(chan struct{}, 1), make(chan struct{}, 1)
	p.network.conns[c] = struct{}{}
	return c
}

func (c *conn) wake() {
	signal(c.read.woken)
	signal(c.write.woken)
}

// wait lets go of the network's lock until something changes, or until a time that is not zero.
func (c *conn) wait(w *waiter, until time.Time) {
	if until.IsZero() || !w.deadline.IsZero() && w.deadline.Before(until) {
		until = w.deadline
	}
	c.process.network.mu.Unlock()
	defer c.process.network.mu.Lock()
	if !until.IsZero() {
		if w.timer == nil {
			w.timer = time.AfterFunc(time.Until(until), func() { signal(w.woken) })
		} else {
			w.timer.Reset(time.Until(until))
		}
		defer w.timer.Stop()
	}
	<-w.woken
}

func (c *conn) failure(w *waiter) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case c.reset:
		return syscall.ECONNRESET
	case !w.deadline.IsZero() && !time.Now().Before(w.deadline):
		return os.ErrDeadlineExceeded
	}
	return nil
}

// nextArrival returns when the next packet arrives, or zero if none is coming.
func (c *conn) nextArrival() time.Time {
	if len(c.inbound) == 0 {
		return time.Time{}
	}
	n, from, to, p := c.process.network, c.other.process.host, c.process.host, &c.inbound[0]
	if !p.arrival.IsZero() {
		return p.arrival
	}
	l := n.link(from, to)
	if !n.open(from, to, c.caller) || l.CutGroups&c.group != 0 || l.MaxPacketBytes > 0 && len(p.data) > l.MaxPacketBytes ||
		l.LostKind != 0 && l.LostKind == p.kind && from == c.caller {
		return time.Time{}
	}
	p.arrival = p.sent.Add(n.latency + l.Delay)
	if l.BytesPerSecond > 0 {
		l.busyUntil = latest(l.busyUntil, time.Now()).Add(time.Duration(len(p.data)) * time.Second / time.Duration(l.BytesPerSecond))
		p.arrival = latest(p.arrival, l.busyUntil)
	}
	if l.ResetChance > 0 && n.dice.Float64() < l.ResetChance {
		c.reset, c.other.reset = true, true
		c.wake()
		c.other.wake()
	}
	return p.arrival
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (c *conn) Read(b []byte) (int, error) {
	c.process.network.mu.Lock()
	defer c.process.network.mu.Unlock()
	for {
		arrival := c.nextArrival()
		if err := c.failure(&c.read); err != nil {
			return 0, err
		}
		if !arrival.IsZero() && !arrival.After(time.Now()) {
			break
		}
		c.wait(&c.read, arrival)
	}
	p := &c.inbound[0]
	if p.data == nil {
		return 0, io.EOF
	}
	n := copy(b, p.data)
	p.data, c.inboundBytes = p.data[n:], c.inboundBytes-n
	if len(p.data) == 0 {
		c.inbound = c.inbound[1:]
	}
	signal(c.other.write.woken)
	return n, nil
}

func (c *conn) Write(b []byte) (written int, err error) {
	n := c.process.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if !c.used {
		c.used, c.group = true, peerhello.GroupOf(b)
		c.other.used, c.other.group = true, c.group
	}
	for to := c.other; written < len(b); {
		if err := c.failure(&c.write); err != nil {
			return written, err
		}
		switch {
		case to.inboundBytes < windowBytes:
			data := bytes.Clone(b[written:min(len(b), written+packetBytes)])
			to.inbound = append(to.inbound, packet{data: data, kind: b[0], sent: time.Now()})
			to.inboundBytes, written = to.inboundBytes+len(data), written+len(data)
			signal(to.read.woken)
		case to.closed && n.open(to.process.host, c.process.host, c.caller):
			return written, syscall.EPIPE
		default:
			c.wait(&c.write, time.Time{})
		}
	}
	return written, nil
}

func (c *conn) Close() error {
	c.process.network.mu.Lock()
	defer c.process.network.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	c.close()
	return nil
}

func (c *conn) close() {
	c.closed = true
	c.other.inbound = append(c.other.inbound, packet{sent: time.Now()})
	delete(c.process.network.conns, c)
	c.wake()
	c.other.wake()
}

func (c *conn) setDeadline(w *waiter, t time.Time) error {
	c.process.network.mu.Lock()
	defer c.process.network.mu.Unlock()
	w.deadline = t
	signal(w.woken)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.setDeadline(&c.read, t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.write, t) }

func (c *conn) SetDeadline(t time.Time) error {
	_ = c.SetReadDeadline(t)
	return c.SetWriteDeadline(t)
}

func (c *conn) LocalAddr() net.Addr  { return c.addr }
func (c *conn) RemoteAddr() net.Addr { return c.other.addr }
