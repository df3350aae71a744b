package client

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxIdle is how many unused connections to one node are kept.
	maxIdle = 16
	// While a call waits for its reply, its node is pinged every probeInterval, and
	// given up if that takes probeTimeout. A read timeout cannot do this job: it
	// cannot tell a dead node from a long wait for a lock.
	probeInterval = time.Second
	probeTimeout  = 2 * time.Second
)

var errSilent = errors.New("the node does not answer")

// dialError is a failure before anything of a command was sent.
type dialError struct{ error }

// node is the connections to one address. Each is a go-redis client of its own,
// because closing a client is the only way to interrupt its blocked command, and
// because waiters must not use up a pool that renewals need.
type node struct {
	options redis.Options

	mu     sync.Mutex
	idle   []*redis.Client
	closed bool

	probing sync.Mutex // so that all waiting calls share one ping
	probed  time.Time
	silent  bool
}

func newNode(addr string, o Options) *node {
	return &node{options: redis.Options{
		Addr: addr, Username: o.Username, Password: o.Password, DB: o.DB, TLSConfig: o.TLSConfig,
		Protocol: 2, DisableIdentity: true, PoolSize: 1, PipelinePoolSize: -1,
		MaxRetries: -1, DialerRetries: 1, ReadTimeout: -1, WriteTimeout: -1,
	}}
}

// run makes one attempt, and ends it if the node falls silent or limit passes.
func (n *node) run(ctx context.Context, limit time.Duration, try attempt) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if limit > 0 {
		defer time.AfterFunc(limit, func() { cancel(errSilent) }).Stop()
	}
	defer time.AfterFunc(probeInterval, func() {
		for !n.isSilent() && sleep(ctx, probeInterval) {
		}
		cancel(errSilent)
	}).Stop()
	return n.use(ctx, try)
}

func (n *node) isSilent() bool {
	n.probing.Lock()
	defer n.probing.Unlock()
	if time.Since(n.probed) >= probeInterval {
		ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
		defer cancel()
		// A node that refuses connections is not silent. It is stopping, and will
		// answer the calls it has, or it is dead and they have failed already.
		n.silent = n.use(ctx, ping) != nil && ctx.Err() != nil
		n.probed = time.Now()
	}
	return n.silent
}

func ping(ctx context.Context, conn *redis.Client) error { return conn.Ping(ctx).Err() }

// use lends a connection to try, and closes it if ctx ends meanwhile.
func (n *node) use(ctx context.Context, try attempt) (err error) {
	conn, fresh := n.take()
	if conn == nil {
		return &dialError{redis.ErrClosed}
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if fresh {
		// A failed handshake must not look like a command that got lost.
		err = ping(ctx, conn)
	}
	sent := err == nil
	if sent {
		err = try(ctx, conn)
	}
	result := outcomeOf(err)
	if stop() && !(sent && result == answered && n.keep(conn)) {
		_ = conn.Close()
	}
	if result != unknown {
		return err
	}
	var op *net.OpError
	if errors.As(err, &op) && op.Op == "dial" {
		sent = false
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if !sent {
		return &dialError{err}
	}
	return err
}

// take returns an idle or a fresh connection, or nil after close.
func (n *node) take() (conn *redis.Client, fresh bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil, false
	}
	if last := len(n.idle) - 1; last >= 0 {
		conn, n.idle = n.idle[last], n.idle[:last]
		return conn, false
	}
	return redis.NewClient(&n.options), true
}

func (n *node) keep(conn *redis.Client) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed || len(n.idle) == maxIdle {
		return false
	}
	n.idle = append(n.idle, conn)
	return true
}

func (n *node) close() (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, conn := range n.idle {
		err = errors.Join(err, conn.Close())
	}
	n.idle, n.closed = nil, true
	return err
}
