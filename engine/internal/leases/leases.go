// Package leases holds the commands on leases. The value is in core, and its clock
// and ties in leasetable, since any command that removes a key can end a lease or a tie.
package leases

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const errNotOrdinary core.Error = "WRONGTYPE only an ordinary key can be bound: LOCK.ACQUIRE and CFG.SET take LEASE"

// Family declares the lease commands.
func Family() core.Family {
	// Users of locks and config stores get leases too, but not LEASE.BIND, which can delete any key.
	const users, write = "lock config", core.Write | core.Fast
	return core.Family{Group: "lease", Kinds: []core.Kind{core.LeaseKind()}, Commands: []*core.Command{
		{
			Name: "lease.grant", Level: core.Level2, Arity: 3, Flags: write | core.DenyOOM, ACL: users, Keys: declare.Key("RW access update"),
			Syntax: "key ttl-ms", Summary: "Create or renew a lease, and get its ID.", Growth: declare.NewKeyGrowth, Handler: grant,
		},
		{
			Name: "lease.renew", Level: core.Level2, Arity: 3, Flags: write | core.Routine, ACL: users, Keys: declare.Key("RW update"),
			Syntax: "key id", Summary: "Give a lease its whole time to live again.", Handler: renew,
		},
		{
			Name: "lease.revoke", Level: core.Level2, Arity: 3, Flags: core.Write, ACL: users, Keys: declare.Key("RW delete"),
			Syntax: "key id", Summary: "End a lease, and remove all that it holds.", Handler: revoke,
		},
		{
			Name: "lease.bind", Level: core.Level2, Arity: 4, Flags: write | core.DenyOOM, Guard: canBind,
			Keys:   []core.KeySpec{{Flags: "RW insert", Index: 1}, {Flags: "RW update", Index: 3}},
			Syntax: "key id target", Summary: "Have a key deleted when a lease ends.", Growth: bindGrowth, Handler: bind,
		},
		{
			Name: "lease.info", Level: core.Level2, Arity: 2, Flags: core.ReadOnly, ACL: users, Keys: declare.Key("RO access"),
			Syntax: "key", Summary: "Show a lease's time left, and what it holds.", Handler: info,
		},
	}}
}

func grant(c *core.Ctx, args [][]byte) error {
	key := args[1]
	deadline, err := c.Lifetime(args[2])
	if err != nil {
		return err
	}
	l, err := core.Get[*core.Lease](c, key)
	switch {
	case err != nil:
		return err
	case l != nil:
		c.RenewLease(key, deadline-c.Now)
		c.Notify(key, core.EventModule, "lease.renew")
	default:
		l = &core.Lease{TTLMillis: deadline - c.Now}
		c.Create(key, l)
		c.Changed(key, core.EventModule, "lease.grant")
	}
	c.Out.Int(int64(l.ID))
	return nil
}

// named returns the lease that a command's first two arguments name, or nil if it is over.
func named(c *core.Ctx, args [][]byte) (*core.Lease, error) {
	ref, err := argv.Lease(args[1], args[2])
	if err != nil {
		return nil, err
	}
	return c.FindLease(ref)
}

func renew(c *core.Ctx, args [][]byte) error {
	l, err := named(c, args)
	if l != nil {
		c.RenewLease(args[1], l.TTLMillis)
		c.Notify(args[1], core.EventModule, "lease.renew")
	}
	c.Out.Flag(l != nil)
	return err
}

func revoke(c *core.Ctx, args [][]byte) error {
	l, err := named(c, args)
	if l != nil {
		c.Notify(args[1], core.EventModule, "lease.revoke")
		c.Remove(args[1])
	}
	c.Out.Flag(l != nil)
	return err
}

// canBind keeps a transaction from storing a key that it then cannot bind, and that would stay for good.
func canBind(c *core.Ctx, args [][]byte) bool {
	ref, err := argv.Lease(args[1], args[2])
	if err != nil {
		c.AbortTransaction(err)
	}
	e, _ := c.Peek(ref.Key)
	l, ok := e.Value().(*core.Lease)
	if !ok || l.ID != ref.ID {
		return false
	}
	if err := c.CheckRoomIn(l, c.BoundTo(args[3])); err != nil {
		c.AbortTransaction(err)
	}
	return true
}

func bindGrowth(c *core.Ctx, args [][]byte) int64 {
	if c.BoundTo(args[3]) != 0 {
		return 0
	}
	return leasetable.TieBytes(len(args[3]))
}

func bind(c *core.Ctx, args [][]byte) error {
	target := args[3]
	ref, err := argv.Lease(args[1], args[2])
	if err != nil {
		return err
	}
	e, found := c.Find(target)
	if _, coordinates := e.Value().(core.Numbered); coordinates {
		return errNotOrdinary
	}
	if err := c.CheckTie(ref, c.BoundTo(target)); err != nil {
		return err
	}
	if found {
		c.Bind(target, ref.ID)
		c.Changed(target, core.EventModule, "lease.bind")
	}
	c.Out.Flag(found)
	return nil
}

func info(c *core.Ctx, args [][]byte) error {
	l, err := core.Get[*core.Lease](c, args[1])
	out := c.Out
	if l == nil {
		out.Null()
		return err
	}
	out.Map(6)
	out.BulkString("id")
	out.Int(int64(l.ID))
	out.BulkString("ttl")
	out.Int(l.TTLMillis)
	out.BulkString("remaining")
	out.Int(c.LeaseMillisLeft(l.ID))
	writeTies(c, l, "keys", "")
	writeTies(c, l, "locks", "lock")
	writeTies(c, l, "paths", "config")
	return nil
}

// writeTies writes the field with the lease's elements in values of one type, or with its whole keys if that is empty.
func writeTies(c *core.Ctx, l *core.Lease, field, ofType string) {
	out, n := c.Out, 0
	out.BulkString(field)
	mark := out.Len()
	for t := range c.TiedTo(l.ID) {
		if t.Type != ofType {
			continue
		}
		n++
		if ofType == "" {
			out.BulkString(t.Key)
			continue
		}
		out.Array(2)
		out.BulkString(t.Key)
		out.BulkString(t.Element)
	}
	out.HeaderAt(mark, (*resp.Writer).Array, n)
}
