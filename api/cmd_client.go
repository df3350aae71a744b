package api

import (
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

func clientCommand(d declarations) *engine.Command {
	const (
		own   = engine.NoScript | engine.Loading | engine.Stale
		admin = own | engine.Admin
		types = "TYPE <NORMAL | MASTER | REPLICA | PUBSUB>"
	)
	return &engine.Command{Name: "client", Arity: -2, Since: "2.4.0", Summary: "Manage this node's connections.", Subcommands: []*engine.Command{
		d.with((*conn).clientID, engine.Command{
			Name: "id", Arity: 2, Flags: own, Since: "5.0.0", Summary: "Get the connection's number on this node.",
		}),
		d.with((*conn).clientSetName, engine.Command{
			Name: "setname", Arity: 3, Flags: own, Since: "2.6.9", Syntax: "connection-name", Summary: "Name the connection.",
		}),
		d.with((*conn).clientGetName, engine.Command{
			Name: "getname", Arity: 2, Flags: own, Since: "2.6.9", Summary: "Get the connection's name.",
		}),
		d.with((*conn).clientSetInfo, engine.Command{
			Name: "setinfo", Arity: 4, Flags: own, Since: "7.2.0", Syntax: "<LIB-NAME libname | LIB-VER libver>", Summary: "Say which library the client uses.",
		}),
		d.with((*conn).clientInfo, engine.Command{
			Name: "info", Arity: 2, Flags: own, Since: "6.2.0", Summary: "Describe the connection.",
		}),
		d.with((*conn).clientList, engine.Command{
			Name: "list", Arity: -2, Flags: admin, Since: "2.4.0", Syntax: "[" + types + "] [ID client-id [client-id ...]]",
			Summary: "Describe this node's connections.",
		}),
		d.with((*conn).clientKill, engine.Command{
			Name: "kill", Arity: -3, Flags: admin, Since: "2.4.0", Summary: "Close connections of this node.",
			Syntax: "<ip:port | [ID client-id] [" + types + "] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>]>",
		}),
		d.with((*conn).clientUnblock, engine.Command{
			Name: "unblock", Arity: -3, Flags: admin, Since: "5.0.0", Syntax: "client-id [TIMEOUT | ERROR]",
			Summary: "End the wait of a connection that is blocked on keys.",
		}),
		d.with((*conn).clientReply, engine.Command{
			Name: "reply", Arity: 3, Flags: own | engine.NoMulti, Since: "3.2.0", Syntax: "<ON | OFF | SKIP>", Summary: "Turn replies off or on, or skip the next.",
		}),
		d.with((*conn).clientPause, engine.Command{
			Name: "pause", Arity: -3, Flags: admin, Since: "3.0.0", Syntax: "timeout [WRITE | ALL]",
			Summary: "Hold the commands of this node's clients. Other nodes go on writing.",
		}),
		d.with((*conn).clientUnpause, engine.Command{
			Name: "unpause", Arity: 2, Flags: admin, Since: "6.2.0", Summary: "End a pause early.",
		}),
		d.with(func(c *conn, args [][]byte) error { return c.setSwitch(&c.noEvict, args[2]) }, engine.Command{
			Name: "no-evict", Arity: 3, Flags: admin, Since: "7.0.0", Syntax: "<ON | OFF>", Summary: "Never close the connection to free memory for others.",
			Revisions: []engine.Revision{{Level: engine.Level2, Undo: func(cmd *engine.Command) { cmd.Summary = "Set the flag e. No client is ever evicted." }}},
		}),
		d.with(func(c *conn, args [][]byte) error { return c.setSwitch(&c.noTouch, args[2]) }, engine.Command{
			Name: "no-touch", Arity: 3, Flags: own, Since: "7.2.0", Syntax: "<ON | OFF>", Summary: "Keep the connection's reads from counting towards LRU and LFU.",
		}),
		d.with((*conn).clientTracking, engine.Command{
			Name: "tracking", Arity: -3, Flags: own, Since: "6.0.0", Summary: "Be told when keys that the client has cached change.",
			Syntax: "<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
		}),
		d.with((*conn).clientCaching, engine.Command{
			Name: "caching", Arity: 3, Flags: own, Since: "6.0.0", Syntax: "<YES | NO>", Summary: "Say whether the next command's keys are tracked.",
		}),
		d.with((*conn).clientGetRedir, engine.Command{
			Name: "getredir", Arity: 2, Flags: own, Since: "6.0.0", Summary: "Get the connection that invalidations go to.",
		}),
		d.with((*conn).clientTrackingInfo, engine.Command{
			Name: "trackinginfo", Arity: 2, Flags: own, Since: "6.2.0", Summary: "Get the connection's tracking options.",
		}),
		engine.HelpCommand("5.0.0"),
	}}
}

func (c *conn) clientID([][]byte) error {
	c.reply().Int(int64(c.id))
	return nil
}

func (c *conn) clientSetName(args [][]byte) error {
	err := checkClientName(args[2])
	if err == nil {
		c.name = string(args[2])
	}
	return c.okUnless(err)
}

func (c *conn) clientGetName([][]byte) error {
	if c.name == "" {
		c.reply().Null()
	} else {
		c.reply().BulkString(c.name)
	}
	return nil
}

func (c *conn) clientSetInfo(args [][]byte) error {
	field := map[string]*string{"lib-name": &c.libName, "lib-ver": &c.libVersion}[lowerWord(args[2])]
	switch {
	case field == nil:
		return engine.Errorf("Unrecognized option '%s'", engine.Clip(args[2]))
	case len(args[3]) > maxNameBytes:
		return engine.Errorf("%s cannot be longer than %d bytes.", args[2], maxNameBytes)
	case !isWord(args[3]):
		return engine.Errorf("%s cannot contain spaces, newlines or special characters.", args[2])
	}
	*field = string(args[3])
	return c.okUnless(nil)
}

func (c *conn) setSwitch(state *bool, arg []byte) error {
	if !engine.Is(arg, "on") && !engine.Is(arg, "off") {
		return engine.ErrSyntax
	}
	*state = engine.Is(arg, "on")
	return c.okUnless(nil)
}

func (c *conn) clientReply(args [][]byte) error {
	switch lowerWord(args[2]) {
	case "on":
		c.replyOff, c.silent = false, false
		c.reply().OK()
	case "off":
		c.replyOff = true
	case "skip":
		c.skipNext = true
	default:
		return engine.ErrSyntax
	}
	return nil
}

func (c *conn) clientUnblock(args [][]byte) error {
	kind := engine.OpUnblock
	switch {
	case len(args) > 4:
		return errSubcommandSyntax(args)
	case len(args) == 4 && engine.Is(args[3], "error"):
		kind = engine.OpUnblockError
	case len(args) == 4 && !engine.Is(args[3], "timeout"):
		return engine.Errorf("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := engine.Int(args[2])
	if err != nil {
		return err
	}
	var w *waiter
	if other := c.server.client(id); other != nil {
		w = other.waiter.Load()
	}
	if w == nil {
		c.reply().Int(0)
		return nil
	}
	req := fsm.Request{Ops: []engine.Op{{Kind: kind, Ticket: w.ticket}}}
	if err := c.server.node.Write(&req, c.arrival); err != nil {
		return err
	}
	v, _ := resp.Parse(req.Reply(0))
	c.reply().Int(v.Int())
	return nil
}
