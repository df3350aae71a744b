package api

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// transaction is a connection's MULTI queue and watches. Nothing of the queue
// leaves the node before EXEC, so MULTI and DISCARD work without a quorum.
type transaction struct {
	open, doomed bool
	completing   bool // the server is running its own commands of an EXEC
	queued       []queuedCommand
	bytes, args  int
	charged      int    // for the queue
	watch        uint64 // the ticket of its watches, or 0
}

type queuedCommand struct {
	cmd       *engine.Command
	args      [][]byte
	malformed error // its reply, if that is known already
}

// queuedBytes is what a queued command takes beside its arguments, here and in its operation.
const queuedBytes = 96

func endsOrGuardsTransaction(cmd *engine.Command) bool {
	switch cmd.FullName {
	case "exec", "discard", "multi", "watch", "quit", "reset":
		return true
	}
	return false
}

// reject refuses a command before it runs or is queued. cmd may be nil.
func (c *conn) reject(cmd *engine.Command, err error) {
	if cmd != nil && cmd.FullName == "exec" {
		c.endTransaction()
		c.refuse(cmd, errors.New("EXECABORT Transaction discarded because of: "+strings.TrimPrefix(err.Error(), "ERR ")))
		return
	}
	if c.txn.open {
		c.dropQueue()
		c.txn.doomed = true
	}
	c.refuse(cmd, err)
}

func (c *conn) refuse(cmd *engine.Command, err error) {
	if cmd != nil {
		c.stats.Rejected(cmd.ID)
	}
	c.stats.Error(err.Error())
	c.reply().Error(err.Error())
}

// outOfMemory looks twice before it says yes, as this replica may be behind. If
// it wrongly says no, EXEC is refused instead.
func (c *conn) outOfMemory() bool {
	if !c.server.mirror.outOfMemory.Load() {
		return false
	}
	c.finishRun()
	return c.server.node.CatchUp(c.arrival) == nil && c.server.mirror.outOfMemory.Load()
}

func (c *conn) enqueue(cmd *engine.Command, req redcon.Command) {
	t := &c.txn
	if cmd.Flags&engine.NoMulti != 0 {
		c.reject(cmd, engine.Errorf("Command not allowed inside a transaction"))
		return
	}
	if c.outOfMemory() { // the queue itself takes memory
		c.reject(cmd, engine.ErrOOM)
		return
	}
	if t.bytes, t.args = t.bytes+argsBytes(req.Args), t.args+len(req.Args); t.bytes > c.in.Limit || t.args > request.MaxArgs {
		c.reject(cmd, engine.Errorf("transaction is over the limit of %d bytes or %d arguments", c.in.Limit, request.MaxArgs))
		return
	}
	if t.bytes+request.ArgBytes*t.args+queuedBytes*len(t.queued) > c.in.Share {
		c.reject(cmd, request.OverShare("transaction", c.in.Share))
		return
	}
	if !t.doomed {
		size := argsBytes(req.Args) + request.ArgBytes*len(req.Args) + queuedBytes
		if !c.reserve(size) {
			c.reject(cmd, request.ErrNoMemory)
			return
		}
		args := cloneArgs(req.Args)
		t.queued, t.charged = append(t.queued, queuedCommand{cmd, args, c.malformed(cmd, args)}), t.charged+size
	}
	c.reply().Status("QUEUED")
}

func cloneArgs(args [][]byte) [][]byte {
	clone, text := make([][]byte, len(args)), bytes.Join(args, nil)
	for i, arg := range args {
		clone[i], text = text[:len(arg):len(arg)], text[len(arg):]
	}
	return clone
}

func (c *conn) dropQueue() {
	c.memory.Add(-c.txn.charged)
	c.txn.queued, c.txn.charged = nil, 0
}

func (c *conn) endTransaction() {
	c.dropQueue()
	c.forgetWatches()
	c.txn = transaction{}
}

func (c *conn) forgetWatches() {
	if c.txn.watch != 0 {
		c.release(c.txn.watch)
		c.txn.watch = 0
	}
}

func (c *conn) multi([][]byte) error {
	if c.txn.open {
		return engine.Errorf("MULTI calls can not be nested")
	}
	c.txn.open = true
	c.reply().OK()
	return nil
}

func (c *conn) discard([][]byte) error {
	if !c.txn.open {
		return engine.Errorf("DISCARD without MULTI")
	}
	c.endTransaction()
	c.reply().OK()
	return nil
}

func (c *conn) watch(args [][]byte) error {
	if c.txn.open {
		return engine.Errorf("WATCH inside MULTI is not allowed")
	}
	op := c.op(args)
	if op.Watching = c.txn.watch != 0; !op.Watching {
		c.txn.watch = c.server.lastID.Add(1)
	}
	op.Ticket = c.txn.watch
	c.add(engine.Logged, op)
	return nil
}

func (c *conn) unwatch([][]byte) error {
	c.forgetWatches()
	c.reply().OK()
	return nil
}

func (c *conn) exec(args [][]byte) error {
	t := c.txn
	if !t.open {
		return engine.Errorf("EXEC without MULTI")
	}
	if t.doomed {
		c.endTransaction()
		return errors.New("EXECABORT Transaction discarded because of previous errors.")
	}
	c.txn = transaction{}                    // the engine drops the watches
	op, route := c.op(args), engine.ReadHere // where the tracer sees what it holds
	if op.Ticket, op.Watching = t.watch, t.watch != 0; op.Watching {
		route = engine.Logged
	}
	for _, q := range t.queued {
		if c.runsHere(q) {
			continue
		}
		op.Queued = append(op.Queued, q.args)
		if q.cmd.RouteOf(q.args) == engine.Logged {
			route = engine.Logged
		}
	}
	c.add(route, op)
	c.run.queueBytes += t.charged
	if c.caching.optIn && slices.ContainsFunc(t.queued, func(q queuedCommand) bool { return q.cmd.FullName == "client|caching" }) {
		c.run.lastStep().tracked = true // it will run too late to say so
	}
	if slices.ContainsFunc(t.queued, func(q queuedCommand) bool { return changesSubscriptions(q.cmd) }) {
		c.topics.expectChange(c)
	}
	if slices.ContainsFunc(t.queued, c.concernsConnection) {
		c.finishRunWith(func(reply *resp.Writer) { c.completeExec(t.queued, reply) })
	}
	return nil
}

func (c *conn) runsHere(q queuedCommand) bool {
	return c.server.handlers[q.cmd.ID].run != nil || q.malformed != nil
}

func (c *conn) concernsConnection(q queuedCommand) bool {
	return c.runsHere(q) || q.cmd.FullName == "select" || changesSubscriptions(q.cmd)
}

// completeExec runs the queued commands that are the server's, now that the
// engine has run the rest, and puts all replies in their order.
func (c *conn) completeExec(queued []queuedCommand, reply *resp.Writer) {
	pass := func(b []byte, _ bool) { c.reply().Raw(b) }
	headerEnd, count := reply.NextHeader()
	if reply.Peek() != '*' || count < 0 {
		reply.Consume(reply.Len(), pass)
		return
	}
	c.txn.completing = true
	defer func() { c.txn.completing = false }()
	reply.Consume(headerEnd, func([]byte, bool) {})
	c.reply().Array(len(queued))
queued:
	for _, q := range queued {
		if c.runsHere(q) {
			c.runQueued(q)
			continue
		}
		for range c.topics.repliesTo(q.cmd, q.args) {
			failed := reply.Peek() == '-'
			reply.Consume(reply.NextEnd(), pass)
			if failed {
				continue queued
			}
		}
		c.noteSelect(q.cmd, q.args)
		c.topics.note(c, q.cmd, q.args)
	}
}
