// Package server holds the connection and server commands that the engine can
// answer, which lets transactions and scripts call them.
package server

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

// Family declares the commands.
func Family() core.Family {
	const anytime = core.Loading | core.Stale | core.Fast
	stateless := declare.Always(core.Stateless)
	return core.Family{Group: "server", Commands: []*core.Command{
		{
			Name: "ping", Arity: -1, Flags: core.Fast | core.WhileSubscribed, Group: "connection", Since: "1.0.0", Route: stateless,
			Syntax: "[message]", Summary: "Check that this node answers, with or without a quorum.", Handler: ping,
		},
		{
			Name: "echo", Arity: 2, Flags: anytime, Group: "connection", Since: "1.0.0", Route: stateless,
			Syntax: "message", Summary: "Reply with the message.", Handler: ping,
		},
		{
			Name: "select", Arity: 2, Flags: anytime | core.SelectsDB, Group: "connection", Since: "1.0.0", Route: stateless,
			Syntax: "index", Summary: "Switch to another of the 16 databases.", Handler: selectDB,
		},
		{Name: "time", Arity: 1, Flags: anytime, Since: "2.6.0", Summary: "Get the cluster's time.", Handler: now},
		configCommand(),
	}}
}

func ping(c *core.Ctx, args [][]byte) error {
	switch len(args) {
	case 1:
		c.Out.Status("PONG")
	case 2:
		c.Out.Bulk(args[1])
	default:
		return core.ErrArity("ping")
	}
	return nil
}

func selectDB(c *core.Ctx, args [][]byte) error {
	db, err := argv.DBIndex(args[1])
	if err != nil {
		return err
	}
	c.DB = db
	c.Out.OK()
	return nil
}

func now(c *core.Ctx, _ [][]byte) error {
	c.Out.Array(2)
	c.Out.BulkInt(c.Now / 1000)
	c.Out.BulkInt(c.Now % 1000 * 1000)
	return nil
}
