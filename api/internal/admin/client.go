package admin

import (
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
)

// ClientCommands declares CLIENT. The subcommands about other connections are in clientlist.go.
func ClientCommands(d conn.Declarations) engine.Family {
	const (
		own   = engine.NoScript | engine.Loading | engine.Stale
		admin = own | engine.Admin
		types = "TYPE <NORMAL | MASTER | REPLICA | PUBSUB>"
	)
	client := &engine.Command{Name: "client", Arity: -2, Since: "2.4.0", Summary: "Manage this node's connections.", Subcommands: []*engine.Command{
		d.With(clientID, engine.Command{
			Name: "id", Arity: 2, Flags: own, Since: "5.0.0", Summary: "Get the connection's number on this node.",
		}),
		d.With(clientSetName, engine.Command{
			Name: "setname", Arity: 3, Flags: own, Since: "2.6.9", Syntax: "connection-name", Summary: "Name the connection.",
		}),
		d.With(clientGetName, engine.Command{
			Name: "getname", Arity: 2, Flags: own, Since: "2.6.9", Summary: "Get the connection's name.",
		}),
		d.With(clientSetInfo, engine.Command{
			Name: "setinfo", Arity: 4, Flags: own, Since: "7.2.0", Syntax: "<LIB-NAME libname | LIB-VER libver>", Summary: "Say which library the client uses.",
		}),
		d.With(clientInfo, engine.Command{
			Name: "info", Arity: 2, Flags: own, Since: "6.2.0", Summary: "Describe the connection.",
		}),
		d.With(clientList, engine.Command{
			Name: "list", Arity: -2, Flags: admin, Since: "2.4.0", Syntax: "[" + types + "] [ID client-id [client-id ...]]",
			Summary: "Describe this node's connections.",
		}),
		d.With(clientKill, engine.Command{
			Name: "kill", Arity: -3, Flags: admin, Since: "2.4.0", Summary: "Close connections of this node.",
			Syntax: "<ip:port | [ID client-id] [" + types + "] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>]>",
		}),
		d.With(clientUnblock, engine.Command{
			Name: "unblock", Arity: -3, Flags: admin, Since: "5.0.0", Syntax: "client-id [TIMEOUT | ERROR]",
			Summary: "End the wait of a connection that is blocked on keys.",
		}),
		d.With(clientReply, engine.Command{
			Name: "reply", Arity: 3, Flags: own | engine.NoMulti, Since: "3.2.0", Syntax: "<ON | OFF | SKIP>", Summary: "Turn replies off or on, or skip the next.",
		}),
		d.With(clientPause, engine.Command{
			Name: "pause", Arity: -3, Flags: admin, Since: "3.0.0", Syntax: "timeout [WRITE | ALL]",
			Summary: "Hold the commands of this node's clients. Other nodes go on writing.",
		}),
		d.With(clientUnpause, engine.Command{
			Name: "unpause", Arity: 2, Flags: admin, Since: "6.2.0", Summary: "End a pause early.",
		}),
		d.With(func(c *conn.Conn, args [][]byte) error { return setSwitch(c, &c.Preferences.NoEvict, args[2]) }, engine.Command{
			Name: "no-evict", Arity: 3, Flags: admin, Since: "7.0.0", Syntax: "<ON | OFF>", Summary: "Never close the connection to free memory for others.",
			Revisions: []engine.Revision{{Level: engine.Level2, Undo: func(cmd *engine.Command) { cmd.Summary = "Set the flag e. No client is ever evicted." }}},
		}),
		d.With(func(c *conn.Conn, args [][]byte) error { return setSwitch(c, &c.Preferences.NoTouch, args[2]) }, engine.Command{
			Name: "no-touch", Arity: 3, Flags: own, Since: "7.2.0", Syntax: "<ON | OFF>", Summary: "Keep the connection's reads from counting towards LRU and LFU.",
		}),
		d.With(clientTracking, engine.Command{
			Name: "tracking", Arity: -3, Flags: own, Since: "6.0.0", Summary: "Be told when keys that the client has cached change.",
			Syntax: "<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
		}),
		d.WithCachingChoice(clientCaching, engine.Command{
			Name: "caching", Arity: 3, Flags: own, Since: "6.0.0", Syntax: "<YES | NO>", Summary: "Say whether the next command's keys are tracked.",
		}),
		d.With(clientGetRedir, engine.Command{
			Name: "getredir", Arity: 2, Flags: own, Since: "6.0.0", Summary: "Get the connection that invalidations go to.",
		}),
		d.With(clientTrackingInfo, engine.Command{
			Name: "trackinginfo", Arity: 2, Flags: own, Since: "6.2.0", Summary: "Get the connection's tracking options.",
		}),
		engine.HelpCommand("5.0.0"),
	}}
	return engine.Family{Group: "connection", Commands: []*engine.Command{client}}
}

func clientID(c *conn.Conn, _ [][]byte) error {
	c.Reply().Int(int64(c.Client.ID()))
	return nil
}

func clientSetName(c *conn.Conn, args [][]byte) error {
	err := protocol.CheckClientName(args[2])
	if err == nil {
		c.Client.SetName(string(args[2]))
	}
	return c.OKUnless(err)
}

func clientGetName(c *conn.Conn, _ [][]byte) error {
	if name := c.Client.Name(); name == "" {
		c.Reply().Null()
	} else {
		c.Reply().BulkString(name)
	}
	return nil
}

func clientSetInfo(c *conn.Conn, args [][]byte) error {
	field := map[string]*string{"lib-name": &c.Preferences.LibName, "lib-ver": &c.Preferences.LibVersion}[protocol.Keyword(args[2])]
	switch {
	case field == nil:
		return engine.Errorf("Unrecognized option '%s'", engine.Clip(args[2]))
	case len(args[3]) > protocol.MaxNameBytes:
		return engine.Errorf("%s cannot be longer than %d bytes.", args[2], protocol.MaxNameBytes)
	case !protocol.IsWord(args[3]):
		return engine.Errorf("%s cannot contain spaces, newlines or special characters.", args[2])
	}
	*field = string(args[3])
	return c.OKUnless(nil)
}

func setSwitch(c *conn.Conn, state *bool, arg []byte) error {
	if !engine.Is(arg, "on") && !engine.Is(arg, "off") {
		return engine.ErrSyntax
	}
	*state = engine.Is(arg, "on")
	return c.OKUnless(nil)
}

func clientReply(c *conn.Conn, args [][]byte) error {
	switch muting := &c.Pipeline.Muting; protocol.Keyword(args[2]) {
	case "on":
		muting.Always, muting.Now = false, false
		c.Reply().OK()
	case "off":
		muting.Always = true
	case "skip":
		muting.Next = true
	default:
		return engine.ErrSyntax
	}
	return nil
}

func clientInfo(c *conn.Conn, _ [][]byte) error {
	c.Publish()
	c.Reply().Verbatim("txt", c.Client.Describe())
	return nil
}

func clientTracking(c *conn.Conn, args [][]byte) error {
	err := c.Tracking.Configure(args[2:], func(id int64) tracking.Receiver {
		if other := c.Hub.Clients.Find(id); other != nil {
			return other
		}
		return nil
	})
	if err == nil && c.InExec() && c.Tracking.Options().On {
		c.Tracking.Invalidate(nil) // the transaction's reads have run already, untracked
	}
	return c.OKUnless(err)
}

func clientCaching(c *conn.Conn, args [][]byte) error { return c.OKUnless(c.Tracking.Choose(args[2])) }

func clientGetRedir(c *conn.Conn, _ [][]byte) error {
	c.Reply().Int(c.Tracking.Options().RedirectID())
	return nil
}

func clientTrackingInfo(c *conn.Conn, _ [][]byte) error {
	c.Tracking.WriteInfo(c.Reply())
	return nil
}
