package conn

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
)

// lookUp returns the command that args call, if the connection's port has it. That is the form
// which the cluster's feature level gives it. Of a call that only a higher level allows it is
// the newest form, for checkLevel to judge.
func (c *Conn) lookUp(args [][]byte) (*engine.Command, error) {
	if !c.port.Offers(args[0]) {
		return new(engine.Table).Lookup(args) // for its error
	}
	if cmd, err := c.Hub.TableInForce().Lookup(args); err == nil {
		return cmd, nil
	}
	cmd, err := c.Hub.Table.Lookup(args)
	if disabled := c.port.Disabled; err != nil && disabled != nil && c.Hub.Table.Named(args[0]) == disabled {
		return disabled, nil
	}
	return cmd, err
}

// admit makes the checks that a command has to pass as it arrives, in the order in which
// their errors take precedence. It returns the arguments to go on with.
func (c *Conn) admit(cmd *engine.Command, args [][]byte) ([][]byte, error) {
	if err := c.authorize(cmd, args); err != nil {
		return nil, err
	}
	if err := c.checkLevel(cmd, args); err != nil {
		return nil, err
	}
	if cmd.WrapsAt != 0 { // what a wrapper refuses may hold a secret, and must stay out of the log
		if _, _, err := cmd.Wrapped(args); err != nil {
			return nil, err
		}
	}
	if cmd.Flags&engine.Admin != 0 {
		args = engine.HashPasswords(args)
	}
	if err := c.checkSubscriberMode(cmd); err != nil {
		return nil, err
	}
	return args, c.checkRoom(cmd, args)
}

func (c *Conn) authorize(cmd *engine.Command, args [][]byte) error {
	if cmd.Flags&engine.NoAuth != 0 {
		return nil
	}
	login := c.Client.Login
	sensitive := cmd.Flags&engine.Admin != 0 || c.Pipeline.ReadMode == backend.Stale
	if err := login.Enter(sensitive, c.In.Arrival); err != nil {
		return err
	}
	newest := c.Hub.Table.All[cmd.ID] // an older feature level may look for the keys in the wrong place
	denial := login.Check(newest, args, c.port.Commands.runByServer(cmd))
	if denial == nil {
		return nil
	}
	c.logRefusal(*denial)
	return denial
}

// Reauthorize checks a call against the cluster's latest users. It is for a handler that changes
// data by directives, which no log checks.
func (c *Conn) Reauthorize(args [][]byte) error {
	if err := c.Hub.Backend.CatchUp(c.In.Arrival); err != nil {
		return err
	}
	return c.authorize(c.lastCommand, args)
}

// logRefusal adds what the connection itself has refused to the ACL log.
func (c *Conn) logRefusal(denial engine.Denial) {
	denial.Context = "toplevel"
	if c.txn.IsOpen() || c.inExec {
		denial.Context = "multi"
	}
	c.Publish()
	c.Hub.Recorder.Refused(c.Client, &denial)
}

// checkLevel refuses a call that the cluster's feature level lacks. The engine does so
// too, but never sees the server's own commands, nor a transaction being queued.
func (c *Conn) checkLevel(cmd *engine.Command, args [][]byte) error {
	if cmd.Level <= engine.Level1 && cmd.Revisions == nil {
		return nil
	}
	if _, err := c.Hub.TableInForce().Lookup(args); err == nil {
		return nil
	}
	// The level may have risen, and another node have run the command already.
	if err := c.Hub.Backend.CatchUp(c.In.Arrival); err != nil {
		return err
	}
	var applied engine.Level
	c.Hub.Backend.Inspect(func(state *engine.State) { applied = state.Level() })
	_, err := c.Hub.Table.At(applied).Lookup(args)
	return err
}

// checkRoom refuses a write that the disks have too little room for.
func (c *Conn) checkRoom(cmd *engine.Command, args [][]byte) error {
	if cmd.Flags&(engine.Write|engine.MayReplicate|engine.DenyOOM|engine.AddsData|engine.RunsQueue) == 0 {
		return nil // which spares a read the call
	}
	adding, changing := c.Hub.Backend.CheckRoom()
	switch {
	case adding == nil:
		return nil
	case cmd.Flags&engine.RunsQueue != 0: // there may have been room when they were queued
		queue, _ := c.txn.Queued()
		for _, q := range queue {
			if err := c.checkRoom(q.Cmd, q.Args); err != nil {
				return err
			}
		}
		return nil
	case cmd.RouteOf(args) != engine.Logged:
		return nil
	case cmd.Flags&(engine.DenyOOM|engine.AddsData) != 0:
		return adding
	case cmd.Flags&(engine.Write|engine.MayReplicate) != 0 && cmd.Flags&engine.Deletes == 0:
		return changing
	}
	return nil
}

// sitOutPause waits while a CLIENT PAUSE concerns cmd. It reports whether the client is still there.
func (c *Conn) sitOutPause(cmd *engine.Command) (present bool) {
	const mayWrite = engine.Write | engine.MayReplicate
	queue, _ := c.txn.Queued()
	writes := cmd.Flags&mayWrite != 0 || cmd.Flags&engine.RunsQueue != 0 && queue.HasFlag(mayWrite)
	defer c.Client.Stalled.Store(false)
	for {
		until, lifted := c.Hub.Pause.Holds(writes)
		if lifted == nil {
			return true
		}
		c.finishRun()
		c.Client.Stalled.Store(true)
		waited := c.Stall(time.Until(until), lifted)
		if !waited { // a stopping server answers the command at once
			return !c.In.IsClosed()
		}
	}
}

// checkWellFormed returns the error that the engine would give a CONFIG SET or an ACL SETUSER with
// a mistake in it. Such a command may hold a secret where nobody looks for one, so it must never
// enter the log.
func (c *Conn) checkWellFormed(cmd *engine.Command, args [][]byte) error {
	if cmd.Flags&engine.Admin == 0 || cmd.Flags&engine.MayReplicate == 0 {
		return nil
	}
	var err error
	look := func(state *engine.State) { err = engine.Malformed(state, args) }
	c.Hub.Backend.Inspect(look)
	if err != nil { // this replica may be behind, even by a feature level
		c.finishRun()
		_ = c.Hub.Backend.CatchUp(time.Time{}) // without a quorum, the first verdict stands
		c.Hub.Backend.Inspect(look)
	}
	return err
}

// failMalformed replies with err, and counts the command as one that ran and failed.
func (c *Conn) failMalformed(cmd *engine.Command, args [][]byte, err error) {
	c.Reply().Error(err.Error())
	if !c.Client.Unseen {
		c.Hub.Recorder.Ran(c.Client, engine.Call{Cmd: cmd, Args: args, DB: c.db}, 0, err)
	}
}
