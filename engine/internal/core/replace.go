package core

// Survivor is a Part that outlives the restore of a backup, wholly or in part.
type Survivor interface {
	// Survive returns the part to go on with, given the backup's.
	Survive(restored Part) Part
}

// The connected clients are this cluster's, whatever the backup's were.
func (w *watches) Survive(Part) Part       { return w }
func (ws *waiters) Survive(Part) Part      { return ws }
func (s *subscriptions) Survive(Part) Part { return s }

// Replace makes the data, settings and parts of backup the State's own. To
// clients it is as if every key had been written. The clock does not go back.
func (c *Ctx) Replace(backup *State) {
	c.writable()
	for i := range c.dbs {
		c.replaced(i, c.dbs[i], backup.dbs[i])
	}
	c.dbs, c.seed, c.settings = backup.dbs, backup.seed, backup.settings
	c.revision++
	c.cacheMemorySettings()
	for name, part := range backup.parts {
		if survivor, ok := c.parts[name].(Survivor); ok {
			part = survivor.Survive(part)
		}
		c.parts[name] = part
	}
	c.Host.Observer.Flushed()
	c.breakHistory()
}

// Recovered notes that the log's latest entries may have been lost, with whatever
// clients had learned from them.
func (r *Runner) Recovered(s *State) {
	for _, who := range s.clients() {
		s.release(who)
	}
	c := r.logged(s, nil, nil)
	c.breakHistory()
	c.settle()
}

func (c *Ctx) breakHistory() {
	for _, onBreak := range c.Table.onBreak {
		onBreak(c)
	}
}
