// Package client offers Redoubt's locks, leases, elections and config stores to Go
// programs. For every other command, use any Redis client.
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
	// ErrLeaseEnded means that a lease is over, or is no longer renewed.
	ErrLeaseEnded = errors.New("the lease has ended")
	// ErrNotFound means that a path has no entry, an election no leader, or a key no value.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that an entry's revision is not the expected one, or that another
	// condition of a transaction has failed.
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
	// bound Lock, Campaign, Observe and Watch, which go on until their context ends.
	Timeout time.Duration
}

// Client is a set of connections to a cluster.
type Client struct {
	nodes   []*node
	current atomic.Int32 // the index of the node that calls try first
	spare   atomic.Int32 // likewise, for those that should go elsewhere
	dials   atomic.Int64 // how many sockets it has opened
	timeout time.Duration
	keeper  keeper
	streams streams
	listing chan struct{} // has an element for each watch that is listing its entries

	open  context.Context // ends with Close
	close context.CancelCauseFunc

	mu         sync.Mutex // orders spawn with Close
	background sync.WaitGroup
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
		c.nodes = append(c.nodes, newNode(c, addr, o))
	}
	c.spare.Store(int32(1 % len(c.nodes)))
	c.keeper = keeper{client: c, wake: make(chan struct{}, 1), due: map[*Lease]time.Time{}}
	c.streams = streams{client: c, opening: make(chan struct{}, 1)}
	c.listing = make(chan struct{}, maxListing)
	c.open, c.close = context.WithCancelCause(context.Background())
	return c, nil
}

// Close ends all calls with [redis.ErrClosed]. Locks and leases still held are lost:
// their contexts end now, and they lapse with their TTL, as registrations do.
func (c *Client) Close() error {
	c.mu.Lock()
	c.close(redis.ErrClosed)
	c.mu.Unlock()
	c.background.Wait()
	for _, n := range c.nodes {
		n.closeIdle()
	}
	return nil
}

// spawn runs work in a goroutine that Close waits for, unless the client is closed.
func (c *Client) spawn(work func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open.Err() != nil {
		return false
	}
	c.background.Go(work)
	return true
}
