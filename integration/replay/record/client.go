package record

import (
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

// client turns the commands of a connection into operations. Unlike the server it
// logs reads too, as happens when they meet an expired key, and it leaves refusals
// to the engine.
type client struct {
	r      *recorder
	origin uint64
	// base has the connection's state, which each of its operations carries.
	base engine.Op

	inMulti, aborted bool
	queued           [][][]byte
	watch, wait      uint64 // tickets
}

func (r *recorder) connect(origin uint64) *client {
	return &client{r: r, origin: origin, base: engine.Op{Conn: r.newID()}}
}

// operations returns what a command adds to the log.
func (c *client) operations(words []string) []engine.Op {
	args := engine.HashPasswords(enginetest.Bytes(words))
	cmd, err := table.Lookup(args)
	name := ""
	if err == nil {
		name = cmd.FullName
	}
	switch {
	case name == "multi":
		c.inMulti = true
	case name == "exec" && c.inMulti && !c.aborted:
		op := c.watching(args)
		op.Queued, c.watch = c.queued, 0
		return append(c.endTransaction(), op)
	case c.inMulti && (name == "exec" || name == "discard"), !c.inMulti && name == "unwatch":
		return c.endTransaction()
	case c.inMulti && (err != nil || cmd.Flags&engine.NoMulti != 0):
		c.aborted = true
	case c.inMulti && name != "watch" && cmd.Handler != nil:
		c.queued = append(c.queued, args)
	case c.inMulti, name == "exec":
	case name == "watch":
		return []engine.Op{c.watching(args)}
	case name == "select" || name == "hello" || name == "auth":
		c.changeState(name, words[1:])
	case err != nil || cmd.Handler != nil:
		op := c.base
		op.Args = args
		if err == nil && (cmd.Flags&engine.Blocking != 0 || name == "cfg.watch" || name == "lock.acquire") {
			c.wait = c.r.newID()
			op.Ticket = c.wait
		}
		return []engine.Op{op}
	}
	return nil
}

func (c *client) watching(args [][]byte) engine.Op {
	op := c.base
	op.Args, op.Watching = args, c.watch != 0
	if !op.Watching {
		c.watch = c.r.newID()
	}
	op.Ticket = c.watch
	return op
}

func (c *client) endTransaction() []engine.Op {
	ops := release(c.watch)
	c.inMulti, c.aborted, c.queued, c.watch = false, false, nil, 0
	return ops
}

func (c *client) changeState(name string, words []string) {
	switch {
	case name == "select":
		db, err := strconv.Atoi(words[0])
		if err == nil && db >= 0 && db < engine.Databases {
			c.base.DB = db
		}
	case name == "hello" && len(words) > 0:
		c.base.RESP3 = words[0] == "3"
	case name == "auth" && len(words) == 2:
		c.r.replica.Inspect(func(s *engine.State) {
			user := engine.UsersOf(s).Named([]byte(words[0]))
			if user.Accepts([]byte(words[1]), "") {
				c.base.User = user.ID
			}
		})
	}
}

func (c *client) blocked() (waits bool) {
	c.r.replica.Inspect(func(s *engine.State) { waits = s.IsWaiting(engine.Client{Origin: c.origin, ID: c.wait}) })
	return waits
}

// close releases whatever the connection may hold.
func (c *client) close() {
	if c.r.replica.HasClients(c.origin) {
		c.r.submit(c.origin, release(c.wait, c.watch, c.base.Conn)...)
	}
}

func release(tickets ...uint64) (ops []engine.Op) {
	for _, ticket := range tickets {
		if ticket != 0 {
			ops = append(ops, engine.Op{Kind: engine.OpRelease, Ticket: ticket})
		}
	}
	return ops
}
