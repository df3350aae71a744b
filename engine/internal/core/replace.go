package core

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Survivor is a Part that outlives the restore of a backup, wholly or in part.
type Survivor interface {
	// Survive returns the part to go on with, given the backup's.
	Survive(restored Part) Part
}

// Unrestored is a Survivor that takes nothing from a backup, where it is then passed over.
type Unrestored interface{ IsUnrestored() }

// Replace makes the data, settings and parts of backup the State's own. To
// clients it is as if every key had been written. The clock does not go back.
func (c *Ctx) Replace(backup *State) {
	c.writable()
	for i := range c.dbs {
		c.exchanged(i, c.dbs[i], backup.dbs[i])
	}
	c.keepHolds(backup)
	restoredUpTo := backup.counter.Last()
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

// keepHolds replaces the Holds of backup with the State's, where the backup has no other key of that name.
func (c *Ctx) keepHolds(backup *State) {
	holds := func(db *keyspace.DB) (keys []string) {
		for key, e := range db.Keys().All() {
			if _, ok := e.Value().(Hold); ok {
				keys = append(keys, key)
			}
		}
		return keys
	}
	for i, db := range backup.dbs {
		for _, key := range holds(db) {
			db.Delete(nocopy.Bytes(key))
		}
		for _, key := range holds(c.dbs[i]) {
			if _, taken := db.Get(nocopy.Bytes(key)); !taken {
				e, _ := c.dbs[i].Get(nocopy.Bytes(key))
				db.Adopt(key, e, c.generation)
			}
		}
	}
}

// Recovered notes that the log's latest entries may have been lost, with whatever
// clients had learned from them. It comes just before Begin, which may draw tokens.
func (r *Runner) Recovered(s *State, stamp int64) {
	s.clients.ReleaseOrigins(0, math.MaxUint64)
	c := r.reset(s, nil, max(s.clock, stamp), nil)
	c.breakHistory(s.counter.Last())
	c.CatalogChanged()
	s.mail.restart(s.Layout())
}
