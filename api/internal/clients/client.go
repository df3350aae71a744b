// Package clients is what the rest of a node may see of a connection, and do to it: describe
// it, push to it, and close it. The state machine and other connections get a Client, and
// never the connection's own state.
//
// Everything here is safe for concurrent use, and nothing waits for a client. Registry.mu and
// Client.mu are taken last: nothing else is locked while either is held.
package clients

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/login"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// DrainGrace is how long a stopping server still reads commands, so that those already on
// their way are answered.
const DrainGrace = 100 * time.Millisecond

// Client is the shared side of one connection. Its exported fields never change, but for
// the atomic ones, which only the connection's goroutine stores.
type Client struct {
	Addr string
	// Unseen marks a connection of the status page or the metrics. It is left out of CLIENT
	// LIST, the statistics, the slow log and MONITOR.
	Unseen  bool
	Stats   *stats.Stats
	Account *budget.Account
	// Out and Login say which of their methods are for other goroutines.
	Out   *output.Output
	Login *login.Login

	// Subscribed is set from before its first pub/sub subscription is sent.
	Subscribed atomic.Bool
	// SubscribedIn is the same for the shard channels of each shard.
	SubscribedIn [backend.MaxGroups]atomic.Bool
	// Feed has its config subscriptions. It is nil before the first.
	Feed atomic.Pointer[changefeed.Subscriber]
	// Waiter is its blocking command, if any.
	Waiter atomic.Pointer[blocking.Waiter]
	// Stalled is set while it waits for something other than a key.
	Stalled atomic.Bool

	id       uint64
	registry *Registry
	socket   net.Conn
	opened   time.Time
	gone     atomic.Bool
	killed   atomic.Bool

	drainOnce sync.Once
	drainAt   time.Time

	mu      sync.Mutex
	name    string
	profile Profile
}

// ID returns the connection's number, which is also the ticket of its subscriptions.
func (c *Client) ID() uint64 { return c.id }

// LocalAddr returns the address that the client connected to.
func (c *Client) LocalAddr() string { return c.socket.LocalAddr().String() }

// RESP3 reports whether the connection speaks it.
func (c *Client) RESP3() bool { return c.Out.RESP3() }

// Push sends a message; see output.Output.Push.
func (c *Client) Push(write func(*resp.Writer)) { c.Out.Push(write) }

// HasChannels reports whether the cluster may hold pub/sub subscriptions of the connection.
func (c *Client) HasChannels() bool { return c.Subscribed.Load() }

// HasConfigSubscriptions reports whether any of those has not ended.
func (c *Client) HasConfigSubscriptions() bool {
	s := c.Feed.Load()
	return s != nil && s.Count() > 0
}

// IsSubscriber reports whether the client has subscriptions of either kind.
func (c *Client) IsSubscriber() bool { return c.HasChannels() || c.HasConfigSubscriptions() }

// IsBlocked reports whether the client waits in a command.
func (c *Client) IsBlocked() bool {
	w := c.Waiter.Load()
	return c.Stalled.Load() || w != nil && w.IsWaiting()
}

// MarkGone makes the connection no longer count as a client, although it may still get replies.
func (c *Client) MarkGone() { c.gone.Store(true) }

// IsGone reports whether MarkGone or Kill was called.
func (c *Client) IsGone() bool { return c.gone.Load() }

// Kill closes the socket, and reports whether it was still open.
func (c *Client) Kill() bool {
	c.gone.Store(true)
	c.killed.Store(true)
	return c.socket.Close() == nil
}

// IsKilled reports whether Kill was called.
func (c *Client) IsKilled() bool { return c.killed.Load() }

// Overflow kills a client that does not take what it is sent.
func (c *Client) Overflow() {
	wasOpen := c.Kill()
	if wasOpen {
		c.registry.config.Stats.Overflows.Add(1)
		c.registry.config.Logger.Warn("closed a client that is too far behind with its replies", "id", c.id, "addr", c.Addr)
	}
}

// evict kills a client whose memory others need.
func (c *Client) evict() {
	wasOpen := c.Kill()
	if wasOpen {
		c.registry.evicted.Add(1)
		c.registry.config.Logger.Warn("closed a client to free memory for others", "id", c.id, "addr", c.Addr)
	}
}

// InterruptRead makes the connection's read fail. Unless its own goroutine has asked for
// that, it then closes, after it has sent what is pending.
func (c *Client) InterruptRead() { _ = c.socket.SetReadDeadline(time.Unix(1, 0)) }

// ResetReadDeadline undoes InterruptRead. While the server is stopping, it leaves DrainGrace.
func (c *Client) ResetReadDeadline() {
	if !c.registry.IsDraining() {
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	if c.registry.IsDraining() { // perhaps only since the line above
		c.drainOnce.Do(func() { c.drainAt = time.Now().Add(DrainGrace) })
		_ = c.socket.SetReadDeadline(c.drainAt)
	}
}
