package core

import "slices"

var flushSpares = &Setting{
	Name: "flush-spares-coordination", Level: Level2, Default: "no", Parse: BoolSetting,
	Summary: "Whether FLUSHDB and FLUSHALL leave locks, leases, config stores and the replies of ONCE in place.",
}

// Flush empties database db.
func (c *Ctx) Flush(db int) { c.FlushRange(db, db+1) }

// FlushRange empties the databases from first up to end, of all but what the settings spare.
func (c *Ctx) FlushRange(first, end int) {
	c.writable()
	c.Visit(0) // for the earlier commands of a transaction, as what follows can only be charged
	spares := c.Setting(flushSpares) != 0
	for db := first; db < end; db++ {
		old := c.dbs[db]
		c.replaced(db, spares, old)
		c.dbs[db] = newDatabase(c.seed)
		if spares {
			c.takeOverPinned(c.dbs[db], old)
		}
	}
	c.changed = true
	c.Host.Observer.Flushed()
}

func (c *Ctx) takeOverPinned(db, old *database) {
	for key, e := range old.keys.All() {
		if db.pinned == old.pinned {
			break
		}
		c.Charge(ScanSteps)
		if e.pinned() {
			c.Charge(4 * keySteps(len(key)))
			db.takeOver(key, e, c.generation)
		}
	}
	c.noteLeaseWork(db)
}

// Swap exchanges the contents of two databases.
func (c *Ctx) Swap(a, b int) {
	if c.writable(); a == b {
		return
	}
	c.Visit(0) // as in FlushRange
	c.replaced(a, false, c.dbs[a], c.dbs[b])
	c.replaced(b, false, c.dbs[a], c.dbs[b])
	c.dbs[a], c.dbs[b] = c.dbs[b], c.dbs[a]
	c.changed = true
	if c.dbs[a].pinned+c.dbs[b].pinned > 0 {
		c.counter.swapped[a], c.counter.swapped[b] = c.Revision(), c.Revision()
	}
	c.Host.Observer.Flushed()
}

// replaced signals the watched and awaited keys of database db that exist in
// any of contents, unless they are pinned and those are spared.
func (c *Ctx) replaced(db int, sparesPinned bool, contents ...*database) {
	var awaited []string
	for _, content := range contents {
		eachExisting(c, content, sparesPinned, c.watches.byKey[db].m, func(_ string, k *watchedKey) { k.changes++ })
		eachExisting(c, content, sparesPinned, c.waiters.byKey[db].m, func(key string, _ *queue) { awaited = append(awaited, key) })
		eachExisting(c, content, sparesPinned, c.waiters.lines[db].m, func(key string, _ *line) { awaited = append(awaited, key) })
	}
	c.Charge(int64(len(awaited)) * signalSteps)
	slices.Sort(awaited)
	for _, key := range awaited {
		c.waiters.signal(db, View(key))
	}
}

// eachExisting visits the items of byKey whose keys are in db, in no order. It goes through the smaller of the two.
func eachExisting[V any](c *Ctx, db *database, skipPinned bool, byKey map[string]*V, visit func(key string, item *V)) {
	if len(byKey) <= db.keys.Len() {
		for key, item := range byKey {
			c.Charge(keySteps(len(key)))
			if e, found := db.keys.Get(View(key)); found && (!skipPinned || !e.pinned()) {
				visit(key, item)
			}
		}
		return
	}
	for key, e := range db.keys.All() {
		c.Charge(keySteps(len(key)))
		if item := byKey[key]; item != nil && (!skipPinned || !e.pinned()) {
			visit(key, item)
		}
	}
}
