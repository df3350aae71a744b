package api

import (
	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine"
)

// dispatch answers one command, or adds it to the run.
func (c *conn) dispatch(request redcon.Command) {
	args := request.Args
	cmd, err := c.lookUp(args)
	if cmd == nil && (engine.Is(args[0], "post") || engine.Is(args[0], "host:")) {
		// A web page can make a browser send commands inside an HTTP request.
		c.server.config.Logger.Warn("closed a client that spoke HTTP", "addr", c.addr)
		c.closing = true
		return
	}
	c.lastCommand, c.silent, c.skipNext = cmd, c.replyOff || c.skipNext, false
	if err == nil {
		err = c.authorize(cmd, args)
	}
	if err == nil {
		err = c.checkLevel(cmd, args)
	}
	if err == nil && cmd.WrapsAt != 0 {
		_, _, err = cmd.Wrapped(args) // what it refuses may hold a secret, and must stay out of the log
	}
	if err == nil && cmd.Flags&engine.Admin != 0 {
		args = engine.HashPasswords(args)
		request.Args = args
	}
	if err == nil {
		err = c.checkSubscriberMode(cmd)
	}
	if err == nil {
		err = c.checkRoom(cmd, args)
	}
	if err == nil && c.server.pause.Load() != nil && !c.viaSentinel && !c.sitOutPause(cmd) {
		return
	}
	if c.server.monitors.Load() != nil && !c.txn.open {
		c.finishRun() // or commands answered here would be shown before earlier ones
	}
	switch {
	case err != nil:
		c.reject(cmd, err)
	case c.txn.open && !endsOrGuardsTransaction(cmd):
		c.enqueue(cmd, request)
	case c.viaSentinel && changesSubscriptions(cmd):
		c.changeEventTopics(cmd, args)
	case c.changesUsers(cmd, args):
		c.executeUserChange(cmd, args)
	default:
		c.execute(cmd, args)
	}
	if c.caching.asked && !c.txn.open && (cmd == nil || cmd.Parent == nil || cmd.Parent.Name != "client") {
		c.caching.asked = false
	}
}

func (c *conn) execute(cmd *engine.Command, args [][]byte) {
	if h := c.server.handlers[cmd.ID]; h.run != nil {
		if !h.inPipeline {
			c.finishRun()
		}
		c.runHandler(cmd, args)
		return
	}
	if err := c.malformed(cmd, args); err != nil {
		c.failMalformed(cmd, args, err)
		return
	}
	switch route := cmd.RouteOf(args); {
	case route == engine.Stateless:
		c.executeStateless(cmd, args)
	case cmd.MayBlock(args):
		c.executeBlocking(cmd, route, args)
	case route == engine.Read && cmd.Group == "scripting":
		c.add(engine.ReadHere, c.op(args)) // where the tracer sees what it calls
	default:
		c.add(route, c.op(args))
		if cmd.Flags&engine.Routine != 0 {
			c.run.routine++
		}
		if changesSubscriptions(cmd) {
			c.run.lastStep().silent = false // its replies count as messages
			c.topics.await(c, cmd, args)
		}
	}
}

// op returns an operation in the connection's present state.
func (c *conn) op(args [][]byte) engine.Op {
	return engine.Op{DB: c.db, RESP3: c.resp3.Load(), User: c.login.user.Load(), NoTouch: c.noTouch, Conn: c.id, Args: args}
}

func (c *conn) executeStateless(cmd *engine.Command, args [][]byte) {
	if cmd.Name == "ping" && len(args) <= 2 && c.inSubscriberMode() {
		c.pongAsMessage(args)
		return
	}
	op := c.op(args)
	op.User = engine.DefaultUser          // it has been checked, and the blank state has no other
	c.run.local.Meter = &c.memory.patient // no lock is held
	c.runner.Read(c.server.blank[c.server.node.FeatureLevel()-1], &op, 0, 0, c.reply(), c.run.req.Tracer)
	c.run.local.Meter = &c.memory.urgent
	op.Args = nil // the runner keeps op, which would keep the input buffer
	c.noteSelect(cmd, args)
}

// noteSelect follows a SELECT that the engine has run.
func (c *conn) noteSelect(cmd *engine.Command, args [][]byte) {
	if cmd.FullName == "select" {
		if db, err := engine.Int(args[1]); err == nil && 0 <= db && db < engine.Databases {
			c.db = int(db)
		}
	}
}
