package api

import "github.com/redoubt-kv/redoubt/engine"

// A CONFIG SET or an ACL SETUSER with a mistake in it may hold a secret where nobody looks
// for one. It is answered here as the engine would, so that it never enters the log.

// malformed returns the error of such a command, or nil.
func (c *conn) malformed(cmd *engine.Command, args [][]byte) (err error) {
	if cmd.Flags&engine.Admin == 0 || cmd.Flags&engine.MayReplicate == 0 {
		return nil
	}
	look := func(state *engine.State) { err = engine.Malformed(state, args) }
	c.server.node.FSM().Inspect(look)
	if err != nil { // this replica may be behind, even by a feature level
		c.finishRun()
		c.server.catchUpWhileQuorate()
		c.server.node.FSM().Inspect(look)
	}
	return err
}

// failMalformed replies with err, and counts the command as one that ran and failed.
func (c *conn) failMalformed(cmd *engine.Command, args [][]byte, err error) {
	c.reply().Error(err.Error())
	if !c.unseen {
		c.account(engine.Call{Cmd: cmd, Args: args, DB: c.db}, 0, err)
	}
}
