package api

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const maxNameBytes = 1024

func connectionCommands(d declarations) engine.Family {
	const (
		anytime = engine.Loading | engine.Stale | engine.Fast
		session = anytime | engine.NoScript | engine.NoAuth | engine.AllowBusy
	)
	return engine.Family{Group: "connection", Commands: []*engine.Command{
		d.with((*conn).hello, engine.Command{
			Name: "hello", Arity: -1, Flags: session, Since: "6.0.0",
			Syntax: "[protover [AUTH username password] [SETNAME clientname]]", Summary: "Choose RESP2 or RESP3, and describe the server.",
		}),
		d.with((*conn).auth, engine.Command{
			Name: "auth", Arity: -2, Flags: session, Since: "1.0.0",
			Syntax: "[username] password", Summary: "Log in, as the user default unless another is named.",
		}),
		clientCommand(d),
		d.with((*conn).reset, engine.Command{
			Name: "reset", Arity: 1, Flags: session, Since: "6.2.0", Summary: "Make the connection as good as new.",
		}),
		d.with((*conn).quit, engine.Command{
			Name: "quit", Arity: -1, Flags: session, Since: "1.0.0", Summary: "Close the connection.",
		}),
		d.with((*conn).readOnly, engine.Command{
			Name: "readonly", Arity: -1, Flags: anytime, Since: "3.0.0", Syntax: "[STALE]",
			Summary: "Read from this node's own copy: still linearizable, or with STALE whatever it holds, even without a quorum.",
		}),
		d.with((*conn).readWrite, engine.Command{
			Name: "readwrite", Arity: 1, Flags: anytime, Since: "3.0.0", Summary: "Read from the leader again.",
		}),
	}}
}

func (c *conn) hello(args [][]byte) error {
	resp3, name := c.resp3.Load(), c.name
	if len(args) > 1 {
		version, err := engine.Int(args[1])
		if err != nil {
			return engine.Errorf("Protocol version is not an integer or out of range")
		}
		if version != 2 && version != 3 {
			return errors.New("NOPROTO unsupported protocol version")
		}
		resp3 = version == 3
	}
	if c.feed.active && resp3 != c.resp3.Load() { // messages in the old one may be on their way
		return engine.Errorf("the protocol cannot change while the connection has config subscriptions")
	}
	var credentials [][]byte
	for options := args[min(2, len(args)):]; len(options) > 0; {
		switch {
		case engine.Is(options[0], "auth") && len(options) >= 3:
			credentials, options = options[1:3], options[3:]
		case engine.Is(options[0], "setname") && len(options) >= 2:
			if err := checkClientName(options[1]); err != nil {
				return err
			}
			name, options = string(options[1]), options[2:]
		default:
			return engine.Errorf("Syntax error in HELLO option '%s'", engine.Clip(options[0]))
		}
	}
	if err := c.logInByHello(args[0], credentials); err != nil {
		return err
	}
	c.name = name
	c.resp3.Store(resp3)
	c.describeServer()
	return nil
}

// okUnless replies OK if there is no error to return.
func (c *conn) okUnless(err error) error {
	if err == nil {
		c.reply().OK()
	}
	return err
}

func (c *conn) describeServer() {
	w, proto := c.reply(), int64(2)
	if w.RESP3 {
		proto = 3
	}
	text := func(words ...string) {
		for _, word := range words {
			w.BulkString(word)
		}
	}
	w.Map(7)
	text("server", "redis", "version", redisVersion, "proto")
	w.Int(proto)
	text("id")
	w.Int(int64(c.id))
	text("mode", c.mode(), "role", "master", "modules")
	w.Array(0)
}

func checkClientName(name []byte) error {
	if len(name) > maxNameBytes {
		return engine.Errorf("Client names cannot be longer than %d bytes.", maxNameBytes)
	}
	if !isWord(name) {
		return engine.Errorf("Client names cannot contain spaces, newlines or special characters.")
	}
	return nil
}

func isWord(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' })
}

func (c *conn) reset([][]byte) error {
	if c.topics.active.Load() {
		// Waited for, so that no message follows the reply.
		if err := c.server.node.Write(fsm.Release(c.id), c.arrival); err != nil {
			c.closing = true
			return err
		}
		c.topics.deactivate(c)
	}
	c.endConfigSubscriptions()
	c.server.audience.forget(c)
	c.stopTracking()
	c.stopMonitoring()
	c.emitPushes(0)
	c.noEvict, c.noTouch, c.silent, c.replyOff = false, false, false, false
	c.endTransaction()
	c.db, c.name, c.readMode = 0, "", raftnode.FromLeader
	c.resp3.Store(false)
	c.login.reset()
	c.reply().Status("RESET")
	return nil
}

func (c *conn) quit([][]byte) error {
	c.closing = true
	c.gone.Store(true)
	c.reply().OK()
	return nil
}

func (c *conn) readOnly(args [][]byte) error {
	switch {
	case len(args) == 1:
		c.readMode = raftnode.FromHere
	case len(args) == 2 && engine.Is(args[1], "stale"):
		c.readMode = raftnode.Stale
	default:
		return engine.ErrSyntax
	}
	c.reply().OK()
	return nil
}

func (c *conn) readWrite([][]byte) error {
	c.readMode = raftnode.FromLeader
	c.reply().OK()
	return nil
}
