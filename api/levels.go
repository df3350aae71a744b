package api

import "github.com/redoubt-kv/redoubt/engine"

// tableInForce returns the commands of the cluster's feature level.
func (s *Server) tableInForce() *engine.Table { return s.table.At(engine.Level(s.node.FeatureLevel())) }

// checkLevel refuses a command that the cluster's feature level lacks. The engine does so
// too, but never sees the server's own commands, nor a transaction being queued.
func (c *conn) checkLevel(cmd *engine.Command, args [][]byte) error {
	node := c.server.node
	if cmd.Level <= engine.Level1 || cmd.Level <= engine.Level(node.FeatureLevel()) {
		return nil
	}
	// The level may have risen, and another node have run the command already.
	if err := node.CatchUp(c.arrival); err != nil {
		return err
	}
	_, err := c.server.table.At(engine.Level(node.FSM().Level())).Lookup(args)
	return err
}
