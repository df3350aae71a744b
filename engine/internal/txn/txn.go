// Package txn holds the replicated half of transactions. The connection queues
// commands between MULTI and EXEC, and sends them as one operation.
package txn

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

// Family declares the transaction commands.
func Family() core.Family {
	const control = core.NoScript | core.Loading | core.Stale | core.Fast | core.AllowBusy
	return core.Family{Group: "transactions", Commands: []*core.Command{
		{Name: "multi", Arity: 1, Flags: control | core.NotQueued, Since: "1.2.0", Summary: "Begin queueing commands for EXEC."},
		{Name: "discard", Arity: 1, Flags: control | core.NotQueued, Since: "2.0.0", Summary: "Drop the queued commands and all watches."},
		{
			Name: "unwatch", Arity: 1, Flags: control, Since: "2.2.0", Route: declare.Always(core.Node),
			Summary: "Drop all watches.", Handler: queuedUnwatch,
		},
		{
			Name: "watch", Arity: -2, Flags: control | core.NotQueued, Keys: declare.AllKeys("RO"), Since: "2.2.0", Route: declare.Always(core.Logged),
			Syntax: "key [key ...]", Summary: "Make the next EXEC fail if any of the keys changes first.", Handler: watch,
		},
		{
			Name: "exec", Arity: 1, Flags: core.NoScript | core.Loading | core.Stale | core.SkipSlowlog | core.NotQueued | core.RunsQueue, Since: "1.2.0",
			Route: declare.Always(core.Logged), Summary: "Run the queued commands as one atomic step.", Handler: exec,
		},
	}}
}

func watch(c *core.Ctx, args [][]byte) error {
	c.Out.OK()
	return c.WatchKeys(args[1:])
}

// addsData reports whether any queued command is refused when memory is short.
func addsData(c *core.Ctx) bool {
	return slices.ContainsFunc(c.Op.Queued, func(args [][]byte) bool {
		cmd, err := c.Table.Lookup(args)
		return err == nil && cmd.Flags&core.DenyOOM != 0
	})
}

// eachQueued calls look for each queued command, in the database it will run in.
func eachQueued(c *core.Ctx, look func(cmd *core.Command, args [][]byte)) {
	db := c.DB
	for _, args := range c.Op.Queued {
		switch cmd, err := c.Table.Lookup(args); {
		case err != nil:
		case cmd.FullName == "select":
			if selected, err := argv.DBIndex(args[1]); err == nil {
				db = selected
			}
		default:
			c.InDB(db, func() { look(cmd, args) })
		}
	}
}

// guardsAgree asks the Guard of each queued command.
func guardsAgree(c *core.Ctx) bool {
	agree := true
	eachQueued(c, func(cmd *core.Command, args [][]byte) {
		// From Level2 a later guard is asked even so, as it may find that it is malformed.
		if cmd.Guard != nil && (agree || c.Level() > core.Level1) {
			agree = cmd.Guard(c, args) && agree
		}
	})
	return agree
}

// queuedUnwatch is UNWATCH inside a transaction, whose EXEC has dropped the watches already.
func queuedUnwatch(c *core.Ctx, _ [][]byte) error {
	c.Out.OK()
	return nil
}

func exec(c *core.Ctx, _ [][]byte) error {
	if c.Nested() {
		return core.Errorf("EXEC without MULTI")
	}
	held := !c.Op.Watching || c.EndWatch()
	if c.BeganOutOfMemory() && addsData(c) {
		return core.ExecAbort(core.ErrOOM)
	}
	if held && !fits(c) {
		return core.ExecAbort(core.ErrCeiling)
	}
	if !held || !guardsAgree(c) {
		c.Out.NullArray()
		return nil
	}
	c.Out.Array(len(c.Op.Queued))
	for _, args := range c.Op.Queued {
		if cmd, err := c.Table.Lookup(args); err != nil {
			c.Out.Error(err.Error())
		} else {
			_ = c.Call(cmd, args) // an error is that command's reply, and the rest still run
		}
	}
	return nil
}
