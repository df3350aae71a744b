package conn

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/api/internal/transaction"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// declareTransactions gives the engine's transaction commands their handlers, since the queue
// is the connection's.
func declareTransactions(d Declarations, table *engine.Table) {
	for name, declared := range map[string]declaration{
		"multi": {run: multi}, "discard": {run: discard}, "unwatch": {run: unwatch},
		"watch": {run: watch, delegates: true}, "exec": {run: exec, delegates: true},
	} {
		declared.inPipeline = true
		d[table.Named([]byte(name))] = declared
	}
}

func multi(c *Conn, _ [][]byte) error { return c.OKUnless(c.txn.Begin()) }

func discard(c *Conn, _ [][]byte) error {
	if !c.txn.IsOpen() {
		return engine.Errorf("DISCARD without MULTI")
	}
	c.txn.Abandon()
	return c.OKUnless(nil)
}

func watch(c *Conn, args [][]byte) error {
	if !c.txn.IsOpen() {
		if err := c.pinTransaction(c.lastCommand, args); err != nil {
			return err
		}
	}
	ticket, extends, err := c.txn.Watch(c.Hub.Clients.NewID)
	if err != nil {
		return err
	}
	_, group, _ := c.txn.Slot()
	op := c.add(args, nil, pipeline.Operation{Route: engine.Logged, Group: group})
	op.Ticket, op.Watching = ticket, extends
	return nil
}

func unwatch(c *Conn, _ [][]byte) error {
	c.txn.Unwatch()
	return c.OKUnless(nil)
}

// exec adds the transaction to the run as one operation. The server's own commands in it are
// left out of that, and run once the rest has.
func exec(c *Conn, args [][]byte) error {
	if err := c.supplyQueuedScripts(); err != nil {
		c.txn.Abandon()
		return err
	}
	txn, err := c.txn.Take()
	if err != nil {
		return err
	}
	commands := c.port.Commands
	how := pipeline.Operation{Route: engine.ReadHere, Group: txn.Group, ChargedBytes: txn.ChargedBytes} // here, the tracer sees what it holds
	if txn.Watch != 0 {
		how.Route = engine.Logged
	}
	var queued [][][]byte
	for _, q := range txn.Queue {
		if commands.declared[q.Cmd.ID].choosesCaching && c.Tracking.Options().OptIn {
			how.Tracked = true // it will run too late to say so
		}
		if commands.answersItself(q) {
			continue
		}
		queued = append(queued, q.Args)
		if q.Cmd.RouteOf(q.Args) == engine.Logged {
			how.Route = engine.Logged
		}
	}
	completes := txn.Queue.HasFlag(subscriptions.Changing|engine.SelectsDB) || slices.ContainsFunc(txn.Queue, commands.answersItself)
	how.Independent = txn.Group != 0 && txn.Watch == 0 && !completes
	op := c.add(args, queued, how)
	op.Ticket, op.Watching = txn.Watch, txn.Watch != 0
	if txn.Queue.HasFlag(subscriptions.Changing) {
		c.Topics.ExpectChange()
	}
	complete := func(reply *resp.Writer) { c.completeExec(txn.Queue, reply) }
	if slices.ContainsFunc(txn.Queue, func(q transaction.Command) bool { return c.changesCatalog(q.Cmd) }) {
		c.finishCatalogChange(complete)
	} else if completes {
		c.finishRunWith(complete)
	}
	return nil
}

func (c *Conn) supplyQueuedScripts() error {
	if !c.isSharded() {
		return nil
	}
	_, group, _ := c.txn.Slot()
	queue, _ := c.txn.Queued()
	for _, q := range queue {
		if err := c.supplyScript(group, q.Cmd, q.Args); err != nil {
			return err
		}
	}
	return nil
}

// answersItself reports whether the connection, and not the engine, answers a queued command.
func (cs *Commands) answersItself(q transaction.Command) bool {
	return cs.runByServer(q.Cmd) || q.Malformed != nil
}

// completeExec follows the engine's reply to EXEC. It runs the queued commands that are the
// server's, follows those that change the connection's state, and puts all replies in their order.
func (c *Conn) completeExec(queue transaction.Queue, reply *resp.Writer) {
	headerEnd, count := reply.NextHeader()
	if reply.Peek() != '*' || count < 0 {
		reply.Consume(reply.Len(), c.pass)
		return
	}
	c.inExec = true
	defer func() { c.inExec = false }()
	reply.Consume(headerEnd, func([]byte, bool) {})
	c.Reply().Array(len(queue))
queue:
	for _, q := range queue {
		if c.port.Commands.answersItself(q) {
			c.runQueued(q)
			continue
		}
		for range c.Topics.RepliesTo(q.Cmd, q.Args) {
			failed := reply.Peek() == '-'
			reply.Consume(reply.NextEnd(), c.pass)
			if failed {
				continue queue
			}
		}
		c.followSelect(q.Cmd, q.Args)
		c.Topics.Apply(q.Cmd, q.Args)
	}
}

// runQueued runs one of the server's commands in a transaction, if it is still allowed.
func (c *Conn) runQueued(q transaction.Command) {
	denial := c.Client.Login.User().Check(q.Cmd, q.Args)
	switch {
	case denial != nil:
		denial.Context = "multi"
		c.logRefusal(*denial)
		c.Refuse(q.Cmd, denial)
	case q.Malformed != nil:
		c.failMalformed(q.Cmd, q.Args, q.Malformed)
	default:
		c.runHandler(q.Cmd, q.Args)
	}
}

// enqueue adds a command to the open transaction.
func (c *Conn) enqueue(cmd *engine.Command, args [][]byte) {
	if cmd.Flags&engine.NoMulti != 0 {
		c.reject(cmd, engine.Errorf("Command not allowed inside a transaction"))
		return
	}
	if err := c.pinTransaction(cmd, args); err != nil {
		c.reject(cmd, err)
		return
	}
	if err := c.checkMemory(); err != nil { // the queue itself takes memory
		c.reject(cmd, err)
		return
	}
	queued, err := c.txn.Add(cmd, args, c.In.Limit, c.In.Share)
	if err != nil {
		c.reject(cmd, err)
		return
	}
	if queued != nil {
		queued.Malformed = c.checkWellFormed(cmd, queued.Args)
	}
	c.Reply().Status("QUEUED")
}

// checkMemory looks twice before it says that the data has reached maxmemory, as this replica
// may be behind. If it misses that, EXEC is refused instead.
func (c *Conn) checkMemory() error {
	if !c.Hub.Settings.OutOfMemory() {
		return nil
	}
	c.finishRun()
	err := c.Hub.Backend.CatchUp(c.In.Arrival)
	if err == nil && c.Hub.Settings.OutOfMemory() {
		return engine.ErrOOM
	}
	return nil
}

// reject refuses a command before it runs or is queued, which also fails an open transaction.
// cmd may be nil.
func (c *Conn) reject(cmd *engine.Command, err error) {
	if cmd != nil && cmd.Flags&engine.RunsQueue != 0 {
		c.txn.Abandon()
		err = errors.New("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(err.Error(), "ERR "))
	} else {
		c.txn.Doom()
	}
	c.Refuse(cmd, err)
}
