package admin

import (
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
)

// BarrierHandlers returns, for conn.Port.Spanning, those of the commands that change all shards at one instant.
func (a *Admin) BarrierHandlers(table *engine.Table) map[int]conn.Handler {
	id := func(name string) int { return table.Named([]byte(name)).ID }
	return map[int]conn.Handler{
		id("flushall"):        func(c *conn.Conn, args [][]byte) error { return a.flush(c, args, 0, engine.Databases) },
		id("flushdb"):         func(c *conn.Conn, args [][]byte) error { return a.flush(c, args, c.DB(), c.DB()+1) },
		id("redoubt|restore"): a.restore,
	}
}

func (a *Admin) flush(c *conn.Conn, args [][]byte, first, end int) error {
	if err := engine.CheckFlush(args); err != nil {
		return err
	}
	layout, err := authorizedLayout(c, args)
	if err != nil {
		return err
	}
	return c.OKUnless(a.barriers.Flush(layout, first, end, c.In.Arrival))
}

func (a *Admin) restore(c *conn.Conn, args [][]byte) error {
	layout, err := authorizedLayout(c, args)
	if err != nil {
		return err
	}
	return c.OKUnless(a.barriers.Restore(layout, c.Hub.Table, args[2], args[3], c.In.Arrival))
}

func authorizedLayout(c *conn.Conn, args [][]byte) (*backend.Layout, error) {
	if err := c.Reauthorize(args); err != nil {
		return nil, err
	}
	return c.Layout()
}
