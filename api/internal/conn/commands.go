package conn

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Handler runs a command that is the server's rather than the engine's. It returns an error or
// writes its reply to c.Reply(). Unless it is declared otherwise, all earlier commands have
// been answered.
type Handler func(c *Conn, args [][]byte) error

type declaration struct {
	run Handler
	// inPipeline says that it need not wait for the commands before it.
	inPipeline bool
	// delegates says that, unless it fails, the engine runs and counts the command.
	delegates bool
	// choosesCaching marks CLIENT CACHING.
	choosesCaching bool
}

// Declarations collects the handlers of the server's commands, as their families are declared.
type Declarations map[*engine.Command]declaration

// With returns cmd, to be run by run.
func (d Declarations) With(run Handler, cmd engine.Command) *engine.Command {
	d[&cmd] = declaration{run: run}
	return &cmd
}

// WithCachingChoice is With for CLIENT CACHING. Clients send that before every read, so it does
// not end a run. Its choice lasts through the other subcommands of its container.
func (d Declarations) WithCachingChoice(run Handler, cmd engine.Command) *engine.Command {
	d[&cmd] = declaration{run: run, inPipeline: true, choosesCaching: true}
	return &cmd
}

// Commands is the table of a server, with the handlers of those that the engine does not run.
// It is immutable.
type Commands struct {
	Table *engine.Table

	declared      []declaration // by command ID
	cachingChoice *engine.Command
}

// NewCommands returns the engine's commands and those of families, whose handlers d has.
func NewCommands(d Declarations, families ...engine.Family) *Commands {
	table := engine.NewTable(families...)
	declareTransactions(d, table)
	commands := &Commands{Table: table, declared: make([]declaration, len(table.All))}
	for cmd, declared := range d {
		commands.declared[cmd.ID] = declared
		if declared.choosesCaching {
			commands.cachingChoice = cmd
		}
	}
	return commands
}

func (cs *Commands) runByServer(cmd *engine.Command) bool { return cs.declared[cmd.ID].run != nil }

// keepsCachingChoice reports whether a choice of CLIENT CACHING outlasts cmd, which may be nil.
func (cs *Commands) keepsCachingChoice(cmd *engine.Command) bool {
	return cmd != nil && cmd.Parent != nil && cs.cachingChoice != nil && cmd.Parent.ID == cs.cachingChoice.Parent.ID
}

// Port is what the connections of one listener are offered. It is immutable.
type Port struct {
	Commands *Commands
	// Mode is what HELLO calls the port.
	Mode string
	// Offers reports whether the port has the command of that name. Others are unknown there.
	Offers func(name []byte) bool
	// Handlers, by command ID, take the place of the usual ones. With Redirects, they may also stand
	// in for a command of the engine that has no keys, outside transactions.
	Handlers map[int]Handler
	// Disabled, unless nil, is a container that answers even the calls that match none of its subcommands.
	Disabled *engine.Command
	// Redirects marks the cluster port, which answers MOVED for the slots that another node leads.
	Redirects bool
	// These have, by command ID, the handlers that take the place of the engine's commands. In a
	// sharded cluster, Spanning is for those that concern all groups, and Splitting for calls on several slots
	// while split-multi-key is on. Listing comes before Spanning, in an unsharded cluster too.
	Spanning, Splitting, Listing map[int]Handler
	// IgnoresPause exempts the port from CLIENT PAUSE.
	IgnoresPause bool
	// Topics, unless nil, keeps the port's subscriptions in place of the cluster.
	Topics PortTopics
}

// PortTopics is pub/sub that a node serves by itself. Only c's goroutine calls it for c.
type PortTopics interface {
	// Change runs a command that subscribes or unsubscribes, and keeps c.Topics up to date.
	Change(c *Conn, cmd *engine.Command, args [][]byte)
	// Forget ends c's subscriptions.
	Forget(c *Conn)
}

// runHandler runs one of the server's commands, and records it.
func (c *Conn) runHandler(cmd *engine.Command, args [][]byte) {
	declared := c.port.Commands.declared[cmd.ID]
	if run := c.port.Handlers[cmd.ID]; run != nil {
		declared.run = run
	}
	c.runDeclared(declared, cmd, args)
}

func (c *Conn) runDeclared(declared declaration, cmd *engine.Command, args [][]byte) {
	recorder := c.Hub.Recorder
	call, began := engine.Call{Cmd: cmd, Args: args, DB: c.db}, recorder.Uptime()
	err := declared.run(c, args)
	if err != nil {
		c.Reply().Error(err.Error())
	}
	if err == nil && declared.delegates || c.Client.Unseen {
		return
	}
	took := recorder.Uptime() - began
	if cmd.Flags&engine.Blocking != 0 {
		took = 0 // waiting is not work
	}
	recorder.Ran(c.Client, call, took, err)
	recorder.Show(c.Client, call)
}

// Reply returns where a handler writes its reply.
func (c *Conn) Reply() *resp.Writer { return c.Pipeline.Reply() }

// OKUnless replies OK if there is no error to return.
func (c *Conn) OKUnless(err error) error {
	if err == nil {
		c.Reply().OK()
	}
	return err
}

// Refuse replies with err, and counts cmd, which may be nil, as one that did not run.
func (c *Conn) Refuse(cmd *engine.Command, err error) {
	if cmd != nil {
		c.Client.Stats.Rejected(cmd.ID)
	}
	c.Client.Stats.Error(err.Error())
	c.Reply().Error(err.Error())
}

// DB returns the connection's database.
func (c *Conn) DB() int { return c.db }

// InExec reports whether the handler runs for a transaction, whose other commands have run already.
func (c *Conn) InExec() bool { return c.inExec }

// Stall makes the connection wait for d, or until wake is closed, after it has sent the replies
// so far. It returns false if the client has left or the server is stopping. The run must be empty.
func (c *Conn) Stall(d time.Duration, wake <-chan struct{}) bool {
	if !c.inExec { // where the reply is half written, and no push may come between
		c.flush()
		defer c.Client.Out.HoldPushes()
	}
	return c.In.Stall(d, wake, c.Hub.Clients.Draining())
}

// StartMonitoring makes the connection a monitor, and reports whether it was none before.
func (c *Conn) StartMonitoring() bool {
	if c.monitoring {
		return false
	}
	c.monitoring = true
	c.Hub.Recorder.Monitors.Add(c.Client.Out)
	return true
}

func (c *Conn) stopMonitoring() {
	if c.monitoring {
		c.monitoring = false
		c.Hub.Recorder.Monitors.Remove(c.Client.Out)
	}
}
