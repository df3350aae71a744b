package conn

import (
	"errors"
	"fmt"
	"net"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

var errCouldSplit = errors.New(engine.ErrCrossSlot.Error() + ", or do without atomicity by CONFIG SET split-multi-key yes")

// routing is what a connection knows of where its commands go.
type routing struct {
	layout *backend.Layout // nil before its first command on data
	// direct says that all of them go to group 0, unchecked.
	direct bool
	// leaders has, by group, where commands are redirected to. It is asked once for all the commands
	// that arrive together, or one could run here while an earlier one is still on its way to the leader.
	leaders    map[int]string
	leadersAt  uint64 // the input's Receipts
	subscribed []int  // the shards that may hold its subscriptions
}

// Layout returns the node's groups. It waits for a new node to find its cluster.
func (c *Conn) Layout() (*backend.Layout, error) {
	r := &c.routing
	if r.layout == nil {
		layout, err := c.Hub.Layout(c.In.Arrival)
		if err != nil {
			return nil, err
		}
		r.layout, r.direct = layout, !layout.Sharded() && !c.port.Redirects
	}
	return r.layout, nil
}

// backendOf returns a group that a command has been routed to.
func (c *Conn) backendOf(group int) backend.Backend {
	if c.routing.layout == nil {
		return c.Hub.Backend
	}
	return c.routing.layout.Groups[group]
}

// Redirects reports whether the connection is of the cluster port.
func (c *Conn) Redirects() bool { return c.port.Redirects }

// route returns the group of an engine's command outside a transaction, or the handler that takes its place.
func (c *Conn) route(cmd *engine.Command, args [][]byte) (group int, instead Handler, err error) {
	layout, err := c.Layout()
	if err != nil || c.routing.direct {
		return 0, nil, err
	}
	if cmd.Scope == engine.Spanning {
		return 0, c.spanningHandler(cmd), nil
	}
	at, err := cmd.SlotOf(args)
	switch {
	case err != nil && layout.Sharded():
		return c.routeCrossSlot(cmd)
	case at != slot.None:
		group = layout.Slots.Owner(at)
		err = c.redirection(at, group, cmd.RouteOf(args) == engine.Logged)
	case c.port.Handlers[cmd.ID] != nil:
		return 0, c.port.Handlers[cmd.ID], nil
	case layout.Sharded() && c.port.Spanning[cmd.ID] != nil:
		return 0, c.port.Spanning[cmd.ID], nil
	default:
		err = nil
	}
	if err == nil {
		err = c.supplyScript(group, cmd, args)
	}
	return group, nil, err
}

// spanningHandler returns nil where group 0 can run the command as it is.
func (c *Conn) spanningHandler(cmd *engine.Command) Handler {
	switch {
	case c.port.Listing[cmd.ID] != nil:
		return c.port.Listing[cmd.ID]
	case !c.routing.layout.Sharded():
		return nil
	case cmd.Flags&engine.OnShardChannels != 0:
		return changeShardChannels
	case c.port.Spanning[cmd.ID] != nil:
		return c.port.Spanning[cmd.ID]
	}
	return func(*Conn, [][]byte) error {
		return engine.Errorf("'%s' is not allowed in a sharded cluster", cmd.FullName)
	}
}

func (c *Conn) routeCrossSlot(cmd *engine.Command) (group int, instead Handler, err error) {
	split := c.port.Splitting[cmd.ID]
	if split == nil {
		return 0, nil, engine.ErrCrossSlot
	}
	if !c.Hub.Settings.SplitsMultiKey() { // this replica may be behind
		c.finishRun()
		_ = c.Hub.Backend.CatchUp(c.In.Arrival) // without a quorum, the first verdict stands
	}
	if !c.Hub.Settings.SplitsMultiKey() {
		return 0, nil, errCouldSplit
	}
	return 0, split, nil
}

// redirection returns the MOVED error for a command on the cluster port, or nil if it is served
// here. That only saves a hop, as any node can serve any slot.
func (c *Conn) redirection(at, group int, writes bool) error {
	r := &c.routing
	if !c.port.Redirects || !writes && c.Pipeline.ReadMode != backend.FromLeader {
		return nil
	}
	if r.leaders == nil {
		r.leaders = map[int]string{}
	}
	if r.leadersAt != c.In.Receipts() {
		r.leadersAt = c.In.Receipts()
		clear(r.leaders)
	}
	addr, known := r.leaders[group]
	if !known {
		addr = r.layout.Groups[group].Redirect()
		r.leaders[group] = addr
	}
	if addr == "" {
		return nil
	}
	return moved(at, addr)
}

func moved(at int, addr string) error {
	host, port, _ := net.SplitHostPort(addr) // Redis puts no brackets around an IPv6 address
	return fmt.Errorf("MOVED %d %s:%s", at, host, port)
}

// pinTransaction ties the transaction to the slot of a command that it watches or queues.
// Only the first can be redirected: the rest has to happen on the same connection.
func (c *Conn) pinTransaction(cmd *engine.Command, args [][]byte) error {
	layout, err := c.Layout()
	if err != nil || c.routing.direct {
		return err
	}
	at, err := cmd.SlotOf(args)
	pinned, _, isPinned := c.txn.Slot()
	if layout.Sharded() {
		if isPinned && at != slot.None && at != pinned {
			err = engine.ErrCrossSlot
		}
		if err == nil {
			err = cmd.CheckScope(isPinned)
		}
		if err != nil {
			return err
		}
	}
	if isPinned || at == slot.None {
		return nil
	}
	group := layout.Slots.Owner(at)
	if err := c.redirection(at, group, cmd.RouteOf(args) == engine.Logged); err != nil {
		return err
	}
	queue, _ := c.txn.Queued()
	for _, q := range queue {
		if err := q.Cmd.CheckScope(true); err != nil && layout.Sharded() {
			return err
		}
	}
	c.txn.Pin(at, group)
	return nil
}

func (c *Conn) isSharded() bool { return c.routing.layout != nil && c.routing.layout.Sharded() }

// supplyScript sees to it that a group has the script which a call names, if the cluster does.
func (c *Conn) supplyScript(group int, cmd *engine.Command, args [][]byte) error {
	sha := engine.ScriptDigestIn(cmd, args)
	if sha == nil || !c.isSharded() || c.Hub.Courier.HasScript(group, sha) {
		return nil
	}
	c.finishRun() // which may load it
	return c.Hub.Courier.SupplyScript(group, sha, c.In.Arrival)
}

// changesCatalog reports whether the command's reply has to wait for every shard.
func (c *Conn) changesCatalog(cmd *engine.Command) bool {
	return cmd.Scope >= engine.ChangesAccess && c.isSharded()
}

// finishCatalogChange ends a run whose last operation may change the catalog. emit passes on its
// reply once every shard has the change. If one has not, the client gets an error instead.
func (c *Conn) finishCatalogChange(emit func(reply *resp.Writer)) {
	c.finishRunWith(func(reply *resp.Writer) {
		var err error
		if reply.Peek() != '-' {
			err = c.Hub.Courier.SpreadCatalog(c.In.Arrival)
		}
		muted := c.Pipeline.Muting.Now
		c.Pipeline.Muting.Now = muted || err != nil
		emit(reply)
		c.Pipeline.Muting.Now = muted
		if err != nil {
			c.Refuse(nil, err)
		}
	})
}

// Part returns a call for Pipeline.Scatter, which a group runs as the connection's own.
func (c *Conn) Part(group int, args [][]byte) pipeline.Part {
	cmd, _ := c.Hub.Table.Lookup(args) // a handler passes on what it was called with
	part := pipeline.Part{Op: engine.Op{Args: args}, Operation: c.withTracking(pipeline.Operation{Group: group, Route: cmd.RouteOf(args)})}
	c.setSession(&part.Op)
	return part
}
