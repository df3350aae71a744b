package api

import "github.com/redoubt-kv/redoubt/engine"

// checkRoom refuses a write that the disks have too little room for.
func (c *conn) checkRoom(cmd *engine.Command, args [][]byte) error {
	short := c.server.node.CheckRoom()
	switch {
	case short == nil:
		return nil
	case cmd.FullName == "exec": // there may have been room when they were queued
		for _, q := range c.txn.queued {
			if err := c.checkRoom(q.cmd, q.args); err != nil {
				return err
			}
		}
		return nil
	case cmd.RouteOf(args) != engine.Logged:
		return nil
	case mayAddData(cmd):
		return short
	case cmd.Flags&(engine.Write|engine.MayReplicate) != 0 && cmd.Flags&engine.Deletes == 0:
		return c.server.node.CheckReserve()
	}
	return nil
}

// mayAddData goes beyond DenyOOM where the engine looks at the memory itself.
func mayAddData(cmd *engine.Command) bool {
	if cmd.Flags&engine.DenyOOM != 0 {
		return true
	}
	switch cmd.FullName {
	case "eval", "evalsha", "fcall", "script|load", "redoubt|upload":
		return true
	}
	return false
}
