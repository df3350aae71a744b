package enginetest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// localConn is a connection to a Cluster. It keeps the state that the server
// keeps for a client, and turns commands into operations.
type localConn struct {
	node  *Node
	id    uint64
	db    int
	user  uint64
	resp3 bool
	inbox []resp.Value

	inMulti, aborted bool
	queued           [][]string
	watchTicket      uint64
	waitTicket       uint64
	channels, shards int64 // subscriptions, as last confirmed
}

func (c *localConn) Pending() (bool, error) { return len(c.inbox) > 0, c.node.cluster.takeFault() }

func (c *localConn) Receive() (v resp.Value, err error) {
	if len(c.inbox) == 0 {
		return v, errors.New("no reply")
	}
	v, c.inbox = c.inbox[0], c.inbox[1:]
	return v, c.node.cluster.takeFault()
}

func (c *localConn) Close() error {
	c.release(c.waitTicket)
	c.release(c.watchTicket)
	c.release(c.id)
	delete(c.node.waiting, c.waitTicket)
	delete(c.node.conns, c.id)
	return c.node.cluster.takeFault()
}

func (c *localConn) release(ticket uint64) {
	if ticket != 0 {
		c.node.cluster.apply(c.node, &engine.Op{Kind: engine.OpRelease, Ticket: ticket}, &resp.Writer{})
	}
}

func (c *localConn) Send(args []string) error {
	if c.waitTicket != 0 {
		return errors.New("the connection is blocked")
	}
	hashed := engine.HashPasswords(Bytes(args))
	args = make([]string, len(hashed))
	for i, arg := range hashed {
		args[i] = string(arg)
	}
	cmd, err := c.node.cluster.Table.Lookup(hashed)
	if err == nil {
		err = c.admit(cmd, hashed)
	}
	switch {
	case err == nil:
		c.handle(cmd, args)
	case cmd != nil && cmd.FullName == "exec":
		c.endTransaction()
		c.reply("-EXECABORT Transaction discarded because of: " + strings.TrimPrefix(err.Error(), "ERR "))
	default:
		c.aborted = c.inMulti
		c.reply("-" + err.Error())
	}
	return c.node.cluster.takeFault()
}

func (c *localConn) inSubscriberMode() bool { return !c.resp3 && c.channels+c.shards > 0 }

func isSubscription(name string) bool { return strings.HasSuffix(strings.ToLower(name), "subscribe") }

func (c *localConn) admit(cmd *engine.Command, args [][]byte) error {
	if denial := c.node.State.Guard().Check(c.user, cmd, args); denial != nil {
		return denial
	}
	switch {
	case c.inMulti && cmd.Flags&core.NoMulti != 0:
		return core.Errorf("Command not allowed inside a transaction")
	case c.inSubscriberMode() && !isSubscription(cmd.Name) && cmd.Name != "ping":
		return core.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "+
			"are allowed in this context", cmd.FullName)
	}
	return nil
}

func (c *localConn) handle(cmd *engine.Command, args []string) {
	switch name := cmd.FullName; {
	case c.inMulti:
		c.handleInMulti(cmd, args)
	case name == "multi":
		c.inMulti = true
		c.reply("+OK")
	case name == "exec" || name == "discard":
		c.reply("-ERR " + strings.ToUpper(name) + " without MULTI")
	case name == "unwatch":
		c.endTransaction()
		c.reply("+OK")
	case name == "hello":
		c.hello(args)
	case name == "auth":
		c.auth(args[1], args[2])
	case name == "ping" && len(args) <= 2 && c.inSubscriberMode():
		c.deliver(encodeCommand([]string{"pong", strings.Join(args[1:], "")}), false)
	default:
		c.run(cmd, args)
	}
}

func (c *localConn) handleInMulti(cmd *engine.Command, args []string) {
	switch name := cmd.FullName; {
	case name == "multi":
		c.reply("-ERR MULTI calls can not be nested")
	case name == "watch":
		c.reply("-ERR WATCH inside MULTI is not allowed")
	case name == "discard":
		c.endTransaction()
		c.reply("+OK")
	case name == "exec" && c.aborted:
		c.endTransaction()
		c.reply("-EXECABORT Transaction discarded because of previous errors.")
	case name == "exec":
		c.run(cmd, args)
		c.watchTicket = 0 // EXEC has released it
		c.endTransaction()
	default:
		c.queued = append(c.queued, args)
		c.reply("+QUEUED")
	}
}

func (c *localConn) endTransaction() {
	c.release(c.watchTicket)
	c.inMulti, c.aborted, c.queued, c.watchTicket = false, false, nil, 0
}

// connectionCommands declares what the server adds and localConn stands in for.
func connectionCommands() engine.Family {
	return engine.Family{Group: "connection", Commands: []*engine.Command{
		{Name: "hello", Arity: -1, Flags: core.NoScript | core.NoAuth}, {Name: "auth", Arity: 3, Flags: core.NoScript | core.NoAuth},
	}}
}

func (c *localConn) auth(name, password string) {
	if u := engine.UsersOf(c.node.State).Named([]byte(name)); u.Accepts([]byte(password), "") {
		c.user = u.ID
		c.reply("+OK")
	} else {
		c.reply("-WRONGPASS invalid username-password pair or user is disabled.")
	}
}

func (c *localConn) hello(args []string) {
	if len(args) != 2 || args[1] != "2" && args[1] != "3" {
		c.reply("-NOPROTO unsupported protocol version")
		return
	}
	c.resp3 = args[1] == "3"
	out := resp.Writer{RESP3: c.resp3}
	out.Map(1)
	out.BulkString("proto")
	out.Int(int64(args[1][0] - '0'))
	c.deliver(out.Bytes(), false)
}

func (c *localConn) newOp(cmd *engine.Command, args []string) *engine.Op {
	op := &engine.Op{DB: c.db, RESP3: c.resp3, User: c.user, Conn: c.id, Ticket: c.node.cluster.nextID(), Args: Bytes(args)}
	for _, queued := range c.queued {
		op.Queued = append(op.Queued, Bytes(queued))
	}
	if cmd.FullName == "watch" || cmd.FullName == "exec" {
		if op.Watching = c.watchTicket != 0; op.Watching {
			op.Ticket = c.watchTicket
		}
		c.watchTicket = op.Ticket
	}
	return op
}

func (c *localConn) run(cmd *engine.Command, args []string) {
	cluster, op, out := c.node.cluster, c.newOp(cmd, args), &resp.Writer{Limit: maxReplyBytes}
	commands := append([][]string{args}, c.queued...)
	before := len(c.inbox)
	// Registered first: the entry that blocks a command may also wake it.
	c.waitTicket, c.node.waiting[op.Ticket] = op.Ticket, c
	blocked := false
	if cmd.RouteOf(op.Args) == engine.Logged || !c.node.read(op, out) {
		blocked = cluster.apply(c.node, op, out)
	}
	c.takeBack(append([][][]byte{op.Args}, op.Queued...), commands)
	if blocked {
		if out.Len() > 0 {
			cluster.failf("blocked, yet replied %q", out.Bytes())
		}
		return
	}
	c.waitTicket = 0
	delete(c.node.waiting, op.Ticket)

	// Messages that a command sends to its own connection follow its reply.
	pushes := slices.Clone(c.inbox[before:])
	c.inbox = c.inbox[:before]
	if out.Overflowed() {
		c.reply("-ERR reply is too large")
	} else {
		c.deliver(out.Bytes(), slices.ContainsFunc(commands, func(args []string) bool { return isSubscription(args[0]) }))
	}
	c.follow(commands, c.inbox[before:])
	c.inbox = append(c.inbox, pushes...)
}

// takeBack checks that the lent arguments are unchanged, and overwrites them as
// a server reusing its buffers would, which shows if the engine kept any.
func (c *localConn) takeBack(lent [][][]byte, originals [][]string) {
	for i, args := range lent {
		for j, arg := range args {
			if string(arg) != originals[i][j] {
				c.node.cluster.failf("argument %d was changed to %q", j, arg)
			}
			for k := range arg {
				arg[k] = '?'
			}
		}
	}
}

// follow takes note of what commands did to the connection's state. The first
// is the one that was sent, the others were queued.
func (c *localConn) follow(commands [][]string, replies []resp.Value) {
	if len(commands) > 1 && len(replies) > 0 {
		commands, replies = commands[1:], slices.Concat(replies[0].Elems, replies[1:])
	}
	for i, v := range replies {
		if i < len(commands) && strings.EqualFold(commands[i][0], "select") && v.Kind == '+' {
			c.db, _ = strconv.Atoi(commands[i][1])
		}
		if len(v.Elems) != 3 || v.Elems[2].Kind != ':' {
			continue
		}
		switch string(v.Elems[0].Text) {
		case "subscribe", "unsubscribe", "psubscribe", "punsubscribe":
			c.channels = v.Elems[2].Int()
		case "ssubscribe", "sunsubscribe":
			c.shards = v.Elems[2].Int()
		}
	}
}

func (c *localConn) reply(line string) {
	c.deliver([]byte(strings.NewReplacer("\r", " ", "\n", " ").Replace(line)+"\r\n"), false)
}

// deliver queues output, which must be one reply, or at least one if several is set.
func (c *localConn) deliver(output []byte, several bool) {
	for rest := bytes.Clone(output); ; {
		v, err := resp.Parse(rest)
		if rest = rest[len(v.Raw):]; err == nil && len(rest) > 0 && !several {
			err = errors.New("more than one reply")
		}
		if err != nil {
			c.node.cluster.failf("%w: %.300q", err, output)
			return
		}
		if c.inbox = append(c.inbox, v); len(rest) == 0 {
			return
		}
	}
}

// Bytes returns a copy of args in the form that the engine takes.
func Bytes(args []string) [][]byte {
	converted := make([][]byte, len(args))
	for i, arg := range args {
		converted[i] = []byte(arg)
	}
	return converted
}

func encodeCommand(args []string) []byte {
	b := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, arg := range args {
		b = fmt.Appendf(b, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return b
}
