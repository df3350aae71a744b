package api

import "github.com/redoubt-kv/redoubt/engine"

// tableInForce returns the commands of the cluster's feature level.
func (s *Server) tableInForce() *engine.Table { return s.table.At(engine.Level(s.node.FeatureLevel())) }

// lookUpInForce returns a command in the form that the cluster's level gives it. Of a call
// that only a higher level allows it returns the newest form, for checkLevel to judge.
func (s *Server) lookUpInForce(args [][]byte) (*engine.Command, error) {
	if cmd, err := s.tableInForce().Lookup(args); err == nil {
		return cmd, nil
	}
	return s.table.Lookup(args)
}

// checkLevel refuses a call that the cluster's feature level lacks. The engine does so
// too, but never sees the server's own commands, nor a transaction being queued.
func (c *conn) checkLevel(cmd *engine.Command, args [][]byte) error {
	if cmd.Level <= engine.Level1 && cmd.Revisions == nil {
		return nil
	}
	if _, err := c.server.tableInForce().Lookup(args); err == nil {
		return nil
	}
	// The level may have risen, and another node have run the command already.
	if err := c.server.node.CatchUp(c.arrival); err != nil {
		return err
	}
	_, err := c.server.table.At(engine.Level(c.server.node.FSM().Level())).Lookup(args)
	return err
}
