package api

import "github.com/redoubt-kv/redoubt/engine"

// handler runs a command that is the server's rather than the engine's. It returns
// an error or writes its reply to c.reply(), and does not finish the run.
type handler struct {
	run func(c *conn, args [][]byte) error
	// inPipeline says that it need not wait for the commands before it.
	inPipeline bool
	// delegates says that, unless it fails, the engine runs and counts the command.
	delegates bool
}

// declarations collects the server's commands with their handlers.
type declarations map[*engine.Command]handler

// with returns cmd, to be run by run once all earlier commands are answered.
func (d declarations) with(run func(*conn, [][]byte) error, cmd engine.Command) *engine.Command {
	d[&cmd] = handler{run: run}
	return &cmd
}

func newTable() (*engine.Table, []handler) {
	d := declarations{}
	table := engine.NewTable(connectionCommands(d), aclCommands(d), nodeCommands(d), backupCommands(d), statisticsCommands(d), sentinelCommands(d), subscriptionCommands(d), unsupportedCommands(d))
	// The engine declares these; the queue is the connection's.
	for name, run := range map[string]func(*conn, [][]byte) error{
		"multi": (*conn).multi, "exec": (*conn).exec, "discard": (*conn).discard, "watch": (*conn).watch, "unwatch": (*conn).unwatch,
	} {
		d[table.Named([]byte(name))] = handler{run: run, inPipeline: true, delegates: name == "exec" || name == "watch"}
	}
	// Caching clients send this before every read.
	d[table.Named([]byte("client|caching"))] = handler{run: (*conn).clientCaching, inPipeline: true}
	handlers := make([]handler, len(table.All))
	for cmd, h := range d {
		handlers[cmd.ID] = h
	}
	return table, handlers
}

func (c *conn) runHandler(cmd *engine.Command, args [][]byte) {
	h, call, began := c.server.handlers[cmd.ID], engine.Call{Cmd: cmd, Args: args, DB: c.db}, c.server.uptime()
	err := h.run(c, args)
	if err != nil {
		c.reply().Error(err.Error())
	}
	if err == nil && h.delegates || c.unseen {
		return
	}
	took := c.server.uptime() - began
	if cmd.Flags&engine.Blocking != 0 {
		took = 0 // waiting is not work
	}
	c.account(call, took, err)
	if c.server.monitors.Load() != nil && cmd.Flags&(engine.Admin|engine.SkipMonitor) == 0 {
		c.server.feedMonitors(c.appendMonitorLine(nil, call))
	}
}
