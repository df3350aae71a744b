package core

// No handler of the engine calls these. Handlers in other programs reach them through
// Command.Handler, and so they are released API.

// EditString is EditStringTo for a string that is to keep its length.
func (c *Ctx) EditString(key []byte) (*Buffer, error) { return c.EditStringTo(key, 0) }

// Watch is WatchKeys for one key. It ends the command if there is no room.
func (c *Ctx) Watch(key []byte) {
	if err := c.WatchKeys([][]byte{key}); err != nil {
		c.refuse(err)
	}
}

// Worked is Charge for work that has the same price at Level1.
func (c *Ctx) Worked(steps int64) {
	c.ChargeLevel1(steps)
	c.Charge(steps)
}

// ReplyScan writes the reply of the SCAN family.
func (c *Ctx) ReplyScan(next uint64, items [][]byte) {
	mark := c.Out.Len()
	for _, item := range items {
		c.Out.Bulk(item)
	}
	c.EndScan(mark, next, len(items))
}
