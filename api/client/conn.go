package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

var errSilent = errors.New("the node does not answer")

// unsentError is a failure before anything of a command was sent.
type unsentError struct{ error }

// conn is one connection. It is a go-redis client of its own, so that its socket is known
// and can be interrupted, and because waiters must not use up a pool that renewals need.
//
// Behind a balancer, two connections to one address may reach different nodes. So a
// conn is judged by the bytes that move on it, and not by another's.
type conn struct {
	*redis.Client
	node  *node
	made  time.Time
	moved atomic.Int64 // when a byte last moved, as the time since made

	// These belong to the attempt that has the connection.
	spoiled      bool // it must not be used again
	detached     bool // the attempt has kept it
	multiRefused bool // its user may not send MULTI

	mu          sync.Mutex
	interrupted bool
	socket      net.Conn // the latest: go-redis replaces one that it finds closed
	wire        net.Conn // socket, or TLS over it
}

// connect returns a connection whose node has just answered. It dials first, because
// go-redis would log every failure, and then says HELLO, so that a failed handshake does
// not look like a command that got lost.
func (n *node) connect(ctx context.Context, patience time.Duration) (*conn, error) {
	c, options := &conn{node: n, made: time.Now()}, n.options
	var taken atomic.Bool
	options.Dialer = func(ctx context.Context, _, _ string) (net.Conn, error) {
		if !taken.Swap(true) {
			return c.currentWire(), nil
		}
		err := c.dial(ctx)
		return c.currentWire(), err
	}
	c.Client = redis.NewClient(&options)
	err := c.prepare(ctx, patience, func(ctx context.Context) error {
		err := c.dial(ctx)
		if err != nil {
			return err
		}
		return c.hello(ctx)
	})
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) dial(ctx context.Context) error {
	addr, secure := c.node.options.Addr, c.node.options.TLSConfig
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return &unsentError{err}
	}
	c.node.client.dials.Add(1)
	c.noteMovement()
	var wire net.Conn = meteredSocket{socket.(*net.TCPConn), c}
	if secure != nil {
		secure = secure.Clone()
		host, _, _ := net.SplitHostPort(addr) // New has checked it
		secure.ServerName = cmp.Or(secure.ServerName, host)
		session := tls.Client(wire, secure)
		err = session.HandshakeContext(ctx)
		if err != nil {
			_ = socket.Close()
			return &unsentError{err}
		}
		wire = session
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.socket, c.wire = socket, wire
	if c.interrupted {
		_ = socket.Close()
	}
	return nil
}

func (c *conn) currentWire() net.Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.wire
}

// hello needs no quorum and, unlike PING, no permission. It refuses a cluster port, where a
// redirect would end a lock or a lease as soon as another node leads its shard.
func (c *conn) hello(ctx context.Context) error {
	reply, err := c.Do(ctx, "HELLO").Result()
	fields, _ := reply.([]any)
	for field := range slices.Chunk(fields, 2) {
		if len(field) == 2 && field[0] == "mode" && field[1] == "cluster" {
			return ran(fmt.Errorf("%s is a cluster port: give the nodes' --addr, not their --cluster-addr", c.node.options.Addr))
		}
	}
	return err
}

// prepare runs an exchange that changes no data, and that a node answers at once. It
// returns the server's refusal, such as a wrong password, or else an unsentError.
func (c *conn) prepare(ctx context.Context, patience time.Duration, exchange func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer c.onSilence(ctx, patience, func() { cancel(errSilent) }).Stop()
	stop := context.AfterFunc(ctx, c.interrupt)
	err := exchange(ctx)
	if !stop() {
		return &unsentError{context.Cause(ctx)}
	}
	if outcomeOf(err) == unknown {
		return &unsentError{err}
	}
	return err
}

// onSilence calls silent once no byte has moved for limit from now on, unless ctx ends first.
func (c *conn) onSilence(ctx context.Context, limit time.Duration, silent func()) *time.Timer {
	return time.AfterFunc(limit, func() {
		for c.quietFor() < limit {
			if !sleep(ctx, limit-c.quietFor()) {
				return
			}
		}
		silent()
	})
}

func (c *conn) noteMovement() { c.moved.Store(int64(time.Since(c.made))) }

func (c *conn) quietFor() time.Duration { return time.Since(c.made) - time.Duration(c.moved.Load()) }

// interrupt makes the command under way fail, and all later ones. Any goroutine may call it.
func (c *conn) interrupt() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.interrupted = true
	if c.socket != nil {
		_ = c.socket.Close()
	}
}

// close is for the connection's user, since go-redis logs a Close during a command. The
// socket goes first, as TLS would wait for a frozen node to take its farewell.
func (c *conn) close() {
	c.interrupt()
	_ = c.Close()
}

// meteredSocket tells its conn when bytes move.
type meteredSocket struct {
	*net.TCPConn
	conn *conn
}

func (s meteredSocket) Read(b []byte) (int, error) {
	n, err := s.TCPConn.Read(b)
	if n > 0 {
		s.conn.noteMovement()
	}
	return n, err
}

// Write goes piece by piece, so that a large request on a slow link is not silence.
func (s meteredSocket) Write(b []byte) (written int, _ error) {
	const pieceBytes = 64 << 10
	for written < len(b) {
		n, err := s.TCPConn.Write(b[written:min(written+pieceBytes, len(b))])
		written += n
		if err != nil {
			return written, err
		}
		s.conn.noteMovement()
	}
	return written, nil
}
