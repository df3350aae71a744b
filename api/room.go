package api

import "github.com/redoubt-kv/redoubt/engine"

// checkRoom refuses a command that may add data while disk space is short.
func (c *conn) checkRoom(cmd *engine.Command, args [][]byte) error {
	if !mayAddData(cmd) {
		return nil
	}
	err := c.server.node.CheckRoom()
	if err != nil && cmd.RouteOf(args) == engine.Logged { // else a form that only reads
		return err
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
