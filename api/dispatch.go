package api

import (
	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine"
)

// dispatch answers one command, or adds it to the run.
func (c *conn) dispatch(request redcon.Command) {
	args := request.Args
	cmd, err := c.server.table.Lookup(args)
	if cmd == nil && (engine.Is(args[0], "post") || engine.Is(args[0], "host:")) {
		// A web page can make a browser send commands inside an HTTP request.
		c.server.config.Logger.Warn("closed a client that spoke HTTP", "addr", c.socket.RemoteAddr())
		c.closing = true
		return
	}
	if err == nil {
		err = c.checkSubscriberMode(cmd)
	}
	switch {
	case err != nil:
		c.reject(cmd, err)
	case c.txn.open && !endsOrGuardsTransaction(cmd):
		c.enqueue(cmd, request)
	default:
		c.execute(cmd, args)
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
	switch route := cmd.RouteOf(args); {
	case route == engine.Stateless:
		c.executeStateless(cmd, args)
	case mayBlock(cmd, args):
		c.executeBlocking(route, args)
	default:
		c.add(route, c.op(args))
		c.topics.note(c, cmd, args)
	}
}

// op returns an operation in the connection's present state.
func (c *conn) op(args [][]byte) engine.Op {
	return engine.Op{DB: c.db, RESP3: c.resp3.Load(), Conn: c.id, Args: args}
}

func (c *conn) executeStateless(cmd *engine.Command, args [][]byte) {
	if cmd.Name == "ping" && len(args) <= 2 && c.inSubscriberMode() {
		c.pongAsMessage(args)
		return
	}
	op := c.op(args)
	c.runner.Read(c.server.blank, &op, 0, 0, c.reply(), c.run.req.Tracer)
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
