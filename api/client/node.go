package client

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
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

// ping sends HELLO, which unlike PING every user may.
func ping(ctx context.Context, conn *redis.Client) error { return conn.Do(ctx, "HELLO").Err() }

// use lends a connection to try, and closes it if ctx ends meanwhile.
func (n *node) use(ctx context.Context, try attempt) error {
	conn, err := n.take(ctx)
	if err != nil {
		if outcomeOf(err) == answered { // such as a wrong password
			return err
		}
		return &dialError{cmp.Or(context.Cause(ctx), err)}
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = try(ctx, conn)
	result := outcomeOf(err)
	if stop() && !(result == answered && n.keep(conn)) {
		_ = conn.Close()
	}
	var op *net.OpError
	switch {
	case result != unknown:
		return err
	case errors.As(err, &op) && op.Op == "dial": // the idle connection had been closed
		return &dialError{err}
	}
	return cmp.Or(context.Cause(ctx), err)
}

// take returns an idle connection, or else a new one.
func (n *node) take(ctx context.Context) (conn *redis.Client, _ error) {
	n.mu.Lock()
	closed := n.closed
	if last := len(n.idle) - 1; last >= 0 {
		conn, n.idle = n.idle[last], n.idle[:last]
	}
	n.mu.Unlock()
	switch {
	case closed:
		return nil, redis.ErrClosed
	case conn != nil:
		return conn, nil
	}
	return n.connect(ctx)
}

// connect dials first, because go-redis would log every failure, and then pings, so
// that a failed handshake does not look like a command that got lost.
func (n *node) connect(ctx context.Context) (*redis.Client, error) {
	options, dial := n.options, redis.NewDialer(&n.options)
	socket, err := dial(ctx, "tcp", options.Addr)
	if err != nil {
		return nil, err
	}
	var taken atomic.Bool
	options.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		if !taken.Swap(true) {
			return socket, nil
		}
		return dial(ctx, network, addr)
	}
	conn := redis.NewClient(&options)
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	if err = ping(ctx, conn); !stop() || err != nil {
		_, _ = conn.Close(), socket.Close()
		return nil, cmp.Or(err, ctx.Err())
	}
	return conn, nil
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
