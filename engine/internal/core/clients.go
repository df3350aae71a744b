package core

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Client names a connection or a ticket across the cluster, by the Origin of its node and its ID there.
type Client clients.Client

// conn returns the operation's connection, which holds its subscriptions.
func (c *Ctx) conn() clients.Client { return clients.Client{Origin: c.origin, ID: c.Op.Conn} }

// ticket returns the holder of the operation's watches or wait.
func (c *Ctx) ticket() clients.Client { return clients.Client{Origin: c.origin, ID: c.Op.Ticket} }

const (
	watchesPart       = "watches"
	waitersPart       = "waiters"
	subscriptionsPart = "subscriptions"
)

// The three kinds of client state, as Parts.
type (
	watches       struct{ *clients.Watches }
	waiters       struct{ *clients.Waiters }
	subscriptions struct{ *clients.Subscriptions }
)

func newWatches() Part       { return watches{clients.NewWatches()} }
func newWaiters() Part       { return waiters{clients.NewWaiters()} }
func newSubscriptions() Part { return subscriptions{clients.NewSubscriptions()} }

func (p watches) Load(_ *State, r *rdb.Reader)       { p.Decode(r) }
func (p waiters) Load(s *State, r *rdb.Reader)       { p.Decode(r, s.Table.interestOf) }
func (p subscriptions) Load(_ *State, r *rdb.Reader) { p.Decode(r) }

// The connected clients are this cluster's, whatever the backup's were.
func (p watches) Survive(Part) Part       { return p }
func (p waiters) Survive(Part) Part       { return p }
func (p subscriptions) Survive(Part) Part { return p }

func (watches) IsUnrestored()       {}
func (waiters) IsUnrestored()       {}
func (subscriptions) IsUnrestored() {}

// DropOrigin releases all clients of a node that restarted or is gone. It comes
// just before Begin, which serves those who stood in line behind them, and could
// otherwise hand a lock to one of the dead.
func (s *State) DropOrigin(origin uint64) { s.clients.ReleaseOrigins(origin, origin) }

// HasClients reports whether DropOrigin would release anything.
func (s *State) HasClients(origin uint64) bool { return s.clients.HasOrigin(origin) }

// clientsPerShare divides Shares.Clients into what one connection may take for
// its watches, and again for its subscriptions, and for a blocked command.
const clientsPerShare = 8

// holding is a kind of state that a connection keeps in the cluster, as errors name it.
type holding string

const (
	heldWatches       holding = "watches"
	heldSubscriptions holding = "subscriptions"
	heldWait          holding = "blocked command"
)

// admit returns an error unless what a connection holds, which takes that many bytes, may grow.
// The last part of the share is kept for small sets of watches, by which locks are renewed and released.
func (c *Ctx) admit(what holding, bytes, growth int64) error {
	const smallWatchBytes = 4 << 10
	share, own := c.Shares().Clients, c.Shares().Clients/clientsPerShare
	if what != heldWatches || bytes+growth > smallWatchBytes {
		share -= own
	}
	switch {
	case growth == 0:
	case bytes+growth > own:
		return Error(fmt.Sprintf("OOM command not allowed: one connection's %s may take at most %d bytes", what, own))
	case c.clients.Bytes()+growth > share:
		return Error(fmt.Sprintf("OOM command not allowed: all watches, subscriptions and blocked commands may take at most %d bytes", share))
	}
	c.announce(growth)
	return nil
}

// WatchKeys adds keys to the watches of the operation's ticket. If there is no room for
// them it drops the earlier ones too, which makes the transaction fail.
func (c *Ctx) WatchKeys(keys [][]byte) error {
	all, who := c.clients.Watches, c.ticket()
	set := all.Of(who)
	for _, key := range keys {
		c.Charge(3 * cost.KeySteps(len(key))) // Visit would refuse without dropping
	}
	held, growth := all.Growth(set, c.DB, keys)
	if err := c.admit(heldWatches, held, growth); err != nil {
		all.Release(who)
		return err
	}
	if set == nil {
		set = all.Begin(who, c.Op.Watching)
	}
	for _, key := range keys {
		c.Peek(key) // a key that expired earlier is not a later change
		all.Add(set, c.DB, key)
	}
	return nil
}

// EndWatch forgets the ticket's watches and reports whether they all held.
func (c *Ctx) EndWatch() bool {
	who := c.ticket()
	set := c.clients.Watches.Of(who)
	if set == nil {
		return false
	}
	for db, key := range set.Keys() {
		c.Charge(2 * cost.KeySteps(len(key)))
		c.InDB(db, func() { c.Peek(nocopy.Bytes(key)) }) // a key that has expired since is a change
	}
	c.clients.Watches.Release(who)
	return !set.Dirty()
}
