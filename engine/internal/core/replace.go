package core

import "math"

// Survivor is a Part that outlives the restore of a backup, wholly or in part.
type Survivor interface {
	// Survive returns the part to go on with, given the backup's.
	Survive(restored Part) Part
}

// The connected clients are this cluster's, whatever the backup's were.
func (w *watches) Survive(Part) Part       { return w }
func (ws *waiters) Survive(Part) Part      { return ws }
func (s *subscriptions) Survive(Part) Part { return s }

// Unrestored is a Survivor that takes nothing from a backup, where it is then passed over.
type Unrestored interface{ IsUnrestored() }

func (*watches) IsUnrestored()       {}
func (*waiters) IsUnrestored()       {}
func (*subscriptions) IsUnrestored() {}

// Replace makes the data, settings and parts of backup the State's own. To
// clients it is as if every key had been written. The clock does not go back.
func (c *Ctx) Replace(backup *State) {
	c.writable()
	for i := range c.dbs {
		c.replaced(i, false, c.dbs[i], backup.dbs[i])
	}
	c.keepHolds(backup)
	restoredUpTo := backup.counter.last
	c.dbs, c.seed, c.settings = backup.dbs, backup.seed, backup.settings
	c.settingsRevision++
	c.cacheMemorySettings()
	for name, part := range backup.parts {
		if survivor, ok := c.parts[name].(Survivor); ok {
			part = survivor.Survive(part)
		}
		c.parts[name] = part
	}
	c.Host.Observer.Flushed()
	c.breakHistory(restoredUpTo)
	c.leasesUnsettled = true
}

// Hold is a Value that describes running clients rather than data. A backup's would
// bring back tokens that others have since outbid, so the State keeps its own.
type Hold interface{ IsHold() }

func (c *Ctx) keepHolds(backup *State) {
	holds := func(db *database) (keys []string) {
		for key, e := range db.keys.All() {
			if _, ok := e.Value().(Hold); ok {
				keys = append(keys, key)
			}
		}
		return keys
	}
	for i, db := range backup.dbs {
		for _, key := range holds(db) {
			db.delete(View(key))
		}
		for _, key := range holds(c.dbs[i]) {
			if _, taken := db.keys.Get(View(key)); !taken {
				e, _ := c.dbs[i].keys.Get(View(key))
				db.takeOver(key, e, c.generation)
			}
		}
	}
}

// Recovered notes that the log's latest entries may have been lost, with whatever
// clients had learned from them. It comes just before Begin, which may draw tokens.
func (r *Runner) Recovered(s *State, stamp int64) {
	s.dropOrigins(0, math.MaxUint64)
	r.reset(s, nil, max(s.clock, stamp), nil).breakHistory(s.counter.last)
}

func (n *counter) Survive(restored Part) Part {
	n.last, n.lost = max(n.last, restored.(*counter).last), restored.(*counter).lost
	return n
}

// StartCounter sets a counter that was never drawn from to the time, as breakHistory does.
// The cluster may take the place of one that was wiped, whose clients still hold its numbers.
func (s *State) StartCounter() {
	if s.counter.last == 0 && s.Level() > Level1 {
		s.counter.last = numberAt(s.clock)
	}
}

// numberAt returns the time in microseconds, which no counter outruns.
func numberAt(unixMillis int64) uint64 {
	return uint64(min(max(unixMillis, 0), maxImported/1000)) * 1000
}

// Foreign reports whether n can only be from a cluster whose clock was ahead of this one's.
func (c *Ctx) Foreign(n uint64) bool {
	return c.Level() > Level1 && n > max(c.counter.last, numberAt(c.Now))
}

// breakHistory protects clients who know of a history that is no longer the
// State's. The counter cannot know what numbers they were given, so it jumps to
// the time. Watches of every config store end, as when its database is swapped.
func (c *Ctx) breakHistory(knownUpTo uint64) {
	c.CountFrom(numberAt(c.Now))
	for db := range c.counter.swapped {
		c.counter.swapped[db] = c.Revision()
	}
	c.counter.lost = append(c.counter.lost, [2]uint64{knownUpTo, c.Revision()})
}
