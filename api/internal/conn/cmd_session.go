package conn

import (
	"errors"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/login"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

const (
	anytime = engine.Loading | engine.Stale | engine.Fast
	session = anytime | engine.NoScript | engine.NoAuth | engine.AllowBusy
)

// LoginCommands declares the commands that begin a session.
func LoginCommands(d Declarations) engine.Family {
	return engine.Family{Group: "connection", Commands: []*engine.Command{
		d.With(hello, engine.Command{
			Name: "hello", Arity: -1, Flags: session, Since: "6.0.0",
			Syntax: "[protover [AUTH username password] [SETNAME clientname]]", Summary: "Choose RESP2 or RESP3, and describe the server.",
		}),
		d.With(auth, engine.Command{
			Name: "auth", Arity: -2, Flags: session, Since: "1.0.0",
			Syntax: "[username] password", Summary: "Log in, as the user default unless another is named.",
		}),
	}}
}

// SessionCommands declares the commands that end a session, or choose where it reads.
func SessionCommands(d Declarations) engine.Family {
	const ending = session | engine.NotQueued | engine.WhileSubscribed
	return engine.Family{Group: "connection", Commands: []*engine.Command{
		d.With(reset, engine.Command{
			Name: "reset", Arity: 1, Flags: ending, Since: "6.2.0", Summary: "Make the connection as good as new.",
		}),
		d.With(quit, engine.Command{
			Name: "quit", Arity: -1, Flags: ending, Since: "1.0.0", Summary: "Close the connection.",
		}),
		d.With(readOnly, engine.Command{
			Name: "readonly", Arity: -1, Flags: anytime, Since: "3.0.0", Syntax: "[STALE]",
			Summary: "Read from this node's own copy: still linearizable, or with STALE whatever it holds, even without a quorum.",
		}),
		d.With(readWrite, engine.Command{
			Name: "readwrite", Arity: 1, Flags: anytime, Since: "3.0.0", Summary: "Read from the leader again.",
		}),
	}}
}

func hello(c *Conn, args [][]byte) error {
	resp3, name := c.Client.RESP3(), c.Client.Name()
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
	if c.feed.active && resp3 != c.Client.RESP3() { // messages in the old one may be on their way
		return engine.Errorf("the protocol cannot change while the connection has config subscriptions")
	}
	var credentials [][]byte
	for options := args[min(2, len(args)):]; len(options) > 0; {
		switch {
		case engine.Is(options[0], "auth") && len(options) >= 3:
			credentials, options = options[1:3], options[3:]
		case engine.Is(options[0], "setname") && len(options) >= 2:
			if err := protocol.CheckClientName(options[1]); err != nil {
				return err
			}
			name, options = string(options[1]), options[2:]
		default:
			return engine.Errorf("Syntax error in HELLO option '%s'", engine.Clip(options[0]))
		}
	}
	if err := c.logIn(args[0], credentials); err != nil {
		return err
	}
	c.Client.SetName(name)
	c.Client.Out.SetRESP3(resp3)
	describeServer(c)
	return nil
}

func describeServer(c *Conn) {
	w, proto := c.Reply(), int64(2)
	if w.RESP3 {
		proto = 3
	}
	text := func(words ...string) {
		for _, word := range words {
			w.BulkString(word)
		}
	}
	w.Map(7)
	text("server", "redis", "version", protocol.RedisVersion, "proto")
	w.Int(proto)
	text("id")
	w.Int(int64(c.Client.ID()))
	text("mode", c.port.Mode, "role", "master", "modules")
	w.Array(0)
}

func auth(c *Conn, args [][]byte) error {
	if len(args) > 3 {
		return engine.ErrSyntax
	}
	return c.OKUnless(c.logIn(args[0], args[1:]))
}

var errHelloNoAuth = errors.New("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
	"option can be used to authenticate the client and select the RESP protocol version at the same time")

// logIn takes the credentials of a command: a name and a password, only a password, or, from
// HELLO, none.
func (c *Conn) logIn(command []byte, credentials [][]byte) error {
	if len(credentials) == 0 {
		err := c.Client.Login.Enter(false, c.In.Arrival)
		if errors.Is(err, engine.ErrNoAuth) {
			return errHelloNoAuth
		}
		return err
	}
	var name []byte
	user := engine.DefaultUserName
	if len(credentials) == 2 {
		name = append([]byte{}, credentials[0]...) // not nil, even if it is empty
		user = string(engine.Clip(name))
	}
	err := c.Client.Login.Auth(name, credentials[len(credentials)-1], c.In.Arrival)
	if errors.Is(err, login.ErrWrongPassword) {
		c.logRefusal(engine.Denial{Reason: "auth", Object: string(command), User: user})
	}
	return err
}

func reset(c *Conn, _ [][]byte) error {
	client := c.Client
	if client.HasChannels() {
		// Waited for, so that no message follows the reply.
		for _, group := range append([]int{0}, c.routing.subscribed...) {
			if err := backend.WriteAll(c.backendOf(group), fsm.Release(client.ID()), c.In.Arrival); err != nil {
				c.In.Close()
				return err
			}
		}
		c.Topics.Deactivate()
	}
	c.endConfigSubscriptions()
	c.forgetPortTopics()
	c.Tracking.Stop()
	c.stopMonitoring()
	client.Out.EmitPushes(0)
	c.txn.Abandon()
	c.Preferences.NoEvict, c.Preferences.NoTouch = false, false
	c.Pipeline.Muting.Now, c.Pipeline.Muting.Always = false, false
	c.db, c.Pipeline.ReadMode = 0, backend.FromLeader
	client.SetName("")
	client.Out.SetRESP3(false)
	client.Login.Reset()
	c.Reply().Status("RESET")
	return nil
}

func quit(c *Conn, _ [][]byte) error {
	c.In.Close()
	c.Client.MarkGone()
	return c.OKUnless(nil)
}

func readOnly(c *Conn, args [][]byte) error {
	switch {
	case len(args) == 1:
		c.Pipeline.ReadMode = backend.FromHere
	case len(args) == 2 && engine.Is(args[1], "stale"):
		c.Pipeline.ReadMode = backend.Stale
	default:
		return engine.ErrSyntax
	}
	return c.OKUnless(nil)
}

func readWrite(c *Conn, _ [][]byte) error {
	c.Pipeline.ReadMode = backend.FromLeader
	return c.OKUnless(nil)
}
