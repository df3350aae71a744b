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
	r.logged(s, nil, nil).breakHistory()
}

func (n *counter) Survive(restored Part) Part {
	n.last = max(n.last, restored.(*counter).last)
	return n
}

// breakHistory protects clients who know of a history that is no longer the
// State's. The counter cannot know what numbers they were given, so it jumps to
// the time in microseconds, which no cluster outruns. Watches of every config store
// end, as when its database is swapped.
func (c *Ctx) breakHistory() {
	c.CountFrom(uint64(min(max(c.Now, 0), maxImported/1000)) * 1000)
	for db := range c.counter.swapped {
		c.counter.swapped[db] = c.Revision()
	}
}
