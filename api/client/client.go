// Package client offers Redoubt's locks, elections and config stores to Go programs.
// For every other command, use any Redis client.
//
// A call goes to one node, and moves to the next if that node dies, falls silent
// or has no quorum. It is sent again only where that cannot apply it twice;
// otherwise it fails with [ErrUncertain]. A call ends as soon as its context does.
//
// All types are safe for concurrent use. Write option structs with field names:
// later versions may add fields.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// Errors, to be tested with [errors.Is]. An error that the server replies with,
// such as WRONGTYPE, is a [redis.Error].
var (
	// ErrUnavailable means that no node served the call in time, and that it changed nothing.
	ErrUnavailable = errors.New("the cluster is unavailable")
	// ErrUncertain means that a write was sent, and may or may not have been applied.
	ErrUncertain = errors.New("the write may or may not have been applied")
	// ErrLocked means that TryLock would have had to wait.
	ErrLocked = errors.New("the lock is taken")
	// ErrLockLost means that a lock is no longer held, or could not be renewed in time.
	ErrLockLost = errors.New("the lock was lost")
	// ErrNotFound means that a path has no entry, or an election no leader.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that an entry's revision is not the expected one.
	ErrConflict = errors.New("the entry has another revision")
)

const defaultTimeout = 10 * time.Second

// Options describe a cluster.
type Options struct {
	// Addrs are the nodes' client addresses, as HOST:PORT. Give them all, so that
	// the client outlives any one.
	Addrs []string
	// Username and Password are sent if there is a password.
	Username, Password string
	// DB is the number of the database.
	DB int
	// TLSConfig, if not nil, turns TLS on.
	TLSConfig *tls.Config
	// Timeout bounds a call, with all its attempts. Zero means 10 s. It does not
	// bound Lock, Campaign and Watch, which go on until their context ends.
	Timeout time.Duration
}

// Client is a set of connections to a cluster.
type Client struct {
	nodes   []*node
	current atomic.Int32 // the index of the node that calls try first
	timeout time.Duration

	open  context.Context // ends with Close
	close context.CancelCauseFunc

	mu       sync.Mutex // orders the start of a renewer with Close
	renewers sync.WaitGroup
}

// New checks the options and returns a client, which connects when first used.
func New(o Options) (*Client, error) {
	if len(o.Addrs) == 0 {
		return nil, errors.New("no address given")
	}
	if o.Timeout < 0 {
		return nil, errors.New("the timeout is negative")
	}
	c := &Client{timeout: cmp.Or(o.Timeout, defaultTimeout)}
	for _, addr := range o.Addrs {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return nil, fmt.Errorf("want HOST:PORT: %w", err)
		}
		c.nodes = append(c.nodes, newNode(addr, o))
	}
	c.open, c.close = context.WithCancelCause(context.Background())
	return c, nil
}

// Close ends all calls with [redis.ErrClosed]. Locks still held are lost: their
// contexts end now, and they lapse with their TTL.
func (c *Client) Close() error {
	c.mu.Lock()
	c.close(redis.ErrClosed)
	c.mu.Unlock()
	c.renewers.Wait()
	var err error
	for _, n := range c.nodes {
		err = errors.Join(err, n.close())
	}
	return err
}

// Do sends a command that has no method here, such as CFG.TOUCH. It treats it as a
// write, so it does not repeat one that may have been applied. The command must not
// change its connection's state, as SELECT, MULTI and SUBSCRIBE do.
func (c *Client) Do(ctx context.Context, args ...any) *redis.Cmd {
	cmd := redis.NewCmd(ctx, args...)
	reply, err := c.do(ctx, policy{}, args...)
	cmd.SetVal(reply)
	cmd.SetErr(err)
	return cmd
}
