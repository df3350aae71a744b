package conn

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/api/internal/transaction"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// dispatch answers one command, queues it for EXEC, or adds it to the run.
func (c *Conn) dispatch(args [][]byte) {
	cmd, err := c.lookUp(args)
	if cmd == nil && (engine.Is(args[0], "post") || engine.Is(args[0], "host:")) {
		// A web page can make a browser send commands inside an HTTP request.
		c.Hub.Logger.Warn("closed a client that spoke HTTP", "addr", c.Client.Addr)
		c.In.Close()
		return
	}
	c.lastCommand = cmd
	c.Pipeline.Muting.NextCommand()
	if err == nil {
		args, err = c.admit(cmd, args)
	}
	if err == nil && c.Hub.Pause.MayHold() && !c.port.IgnoresPause {
		present := c.sitOutPause(cmd)
		if !present {
			return
		}
	}
	if c.Hub.Recorder.Monitors.Any() && !c.txn.IsOpen() {
		c.finishRun() // or commands answered here would be shown before earlier ones
	}
	switch {
	case err != nil:
		c.reject(cmd, err)
	case c.txn.IsOpen() && cmd.Flags&engine.NotQueued == 0:
		c.enqueue(cmd, args)
	case c.port.Topics != nil && cmd.Flags&subscriptions.Changing != 0:
		c.finishRun()
		c.port.Topics.Change(c, cmd, args)
	case c.changesUsers(cmd, args):
		c.executeUserChange(cmd, args)
	default:
		c.execute(cmd, args)
	}
	if !c.txn.IsOpen() && !c.port.Commands.keepsCachingChoice(cmd) {
		c.Tracking.ForgetChoice()
	}
}

// execute runs a command here if it is the server's or needs no data, and else adds it to the run.
func (c *Conn) execute(cmd *engine.Command, args [][]byte) {
	if declared := &c.port.Commands.declared[cmd.ID]; declared.run != nil {
		if !declared.inPipeline {
			c.finishRun()
		}
		c.runHandler(cmd, args)
		return
	}
	if err := c.checkWellFormed(cmd, args); err != nil {
		c.failMalformed(cmd, args, err)
		return
	}
	how := pipeline.Operation{Route: cmd.RouteOf(args)}
	if how.Route == engine.Stateless {
		c.executeStateless(cmd, args)
		return
	}
	if !c.routing.direct {
		group, instead, err := c.route(cmd, args)
		if err != nil {
			c.Refuse(cmd, err)
			return
		}
		if instead != nil {
			c.finishRun()
			c.runDeclared(declaration{run: instead}, cmd, args)
			return
		}
		how.Group = group
	}
	switch {
	case cmd.MayBlock(args):
		c.executeBlocking(cmd, how, args)
	case cmd.Flags&subscriptions.Changing != 0:
		how.NeverMuted = true
		c.add(args, nil, how)
		c.Topics.Await(c.Pipeline.Len()-1, cmd, args)
	case c.changesCatalog(cmd):
		c.add(args, nil, how)
		c.finishCatalogChange(func(reply *resp.Writer) { reply.Consume(reply.Len(), c.pass) })
	default:
		if how.Route == engine.Read && cmd.Group == "scripting" {
			how.Route = engine.ReadHere // where the tracer sees what it calls
		}
		how.Routine, how.Independent = cmd.Flags&engine.Routine != 0, how.Group != 0
		c.add(args, nil, how)
	}
}

// pass makes a part of the engine's reply the connection's own.
func (c *Conn) pass(b []byte, _ bool) { c.Reply().Raw(b) }

// setSession gives an operation the connection's present state.
func (c *Conn) setSession(op *engine.Op) {
	client := c.Client
	op.DB, op.RESP3, op.User, op.NoTouch, op.Conn = c.db, client.RESP3(), client.Login.UserID(), c.Preferences.NoTouch, client.ID()
}

// maxReplyDelay is how long replies wait for those of later runs. A pipeline that goes from shard
// to shard has many, and its client would otherwise take the node for dead.
const maxReplyDelay = 20 * time.Millisecond

// add appends an operation to the run, or to the next if this one is full. It returns the
// operation, which may be given a ticket.
func (c *Conn) add(args [][]byte, queued [][][]byte, how pipeline.Operation) *engine.Op {
	fits := c.Pipeline.MakeRoom(how)
	if !fits {
		c.finishRun()
		if time.Since(c.In.Arrival) > maxReplyDelay {
			c.Client.Out.SendEmitted()
		}
		c.Pipeline.MakeRoom(how)
	}
	op := c.Pipeline.Add(args, queued, c.withTracking(how))
	c.setSession(op)
	return op
}

func (c *Conn) withTracking(how pipeline.Operation) pipeline.Operation {
	if how.Route == engine.Read && c.Tracking.Options().On {
		how.Route = engine.ReadHere // its keys must be tracked under the lock of the replica that it reads
	}
	how.Tracked = how.Tracked || c.Tracking.TracksNext()
	return how
}

func (c *Conn) executeStateless(cmd *engine.Command, args [][]byte) {
	if cmd.Flags&engine.WhileSubscribed != 0 && len(args) <= 2 && c.inSubscriberMode() {
		writePongMessage(c.Reply(), args) // PING is the only such command
		return
	}
	op := &engine.Op{Args: args}
	c.setSession(op)
	c.Pipeline.AnswerStateless(c.Hub.BlankState(), op)
	c.followSelect(cmd, args)
}

// followSelect switches the database after a SELECT that the engine has run.
func (c *Conn) followSelect(cmd *engine.Command, args [][]byte) {
	if cmd.Flags&engine.SelectsDB == 0 {
		return
	}
	if db, err := engine.Int(args[1]); err == nil && 0 <= db && db < engine.Databases {
		c.db = int(db)
	}
}

// changesUsers reports whether running the command now may change the users.
func (c *Conn) changesUsers(cmd *engine.Command, args [][]byte) bool {
	if cmd.Flags&engine.RunsQueue != 0 {
		queue, _ := c.txn.Queued()
		return slices.ContainsFunc(queue, func(q transaction.Command) bool { return engine.ChangesUsers(q.Args) })
	}
	return cmd.Flags&engine.Admin != 0 && engine.ChangesUsers(args)
}

// executeUserChange ends the run with the command, so that the next is checked
// against the new users. A client that takes away its own user gets its reply first.
func (c *Conn) executeUserChange(cmd *engine.Command, args [][]byte) {
	ousted := c.Client.Login.EditUsers(func() {
		c.execute(cmd, args)
		c.finishRun()
	})
	if ousted {
		c.In.Close()
	}
}
