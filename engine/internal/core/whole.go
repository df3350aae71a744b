package core

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// A backup of a sharded cluster is the state that an unsharded one would have. This file joins
// the views of the groups into that, and cuts it up again for any layout.

// ErrNotWhole refuses one group's snapshot in the place of a backup.
const ErrNotWhole Error = "ERR the file is the snapshot of one group of a sharded cluster, and not a whole backup: make one with 'redoubt backup'"

// Join returns the view of a whole cluster, given those of its groups at one instant. It copies no keys.
//
// Leases of different shards may share an ID, and their deadlines are by different clocks.
// Neither matters, since a restore drops the backup's leases.
func Join(control *Frozen, shards []*Frozen) *Frozen {
	whole := *control
	var counters []*counter.Counter
	for _, shard := range shards {
		whole.Clock, counters = max(whole.Clock, shard.Clock), append(counters, shard.counter)
		for i, db := range shard.DBs {
			sum := whole.DBs[i]
			whole.DBs[i] = FrozenDB{sum.Keys + db.Keys, sum.Expiring + db.Expiring, sum.Size + db.Size, sum.entries.With(db.entries)}
		}
	}
	whole.counter = counter.Join(counters)
	whole.counter.AdvanceTo(control.LastNumber())
	whole.Parts = whole.restoredParts(func(w *rdb.Writer) {
		encodeBound(w, control.leases.clock, shards, func(string) bool { return true })
	})
	return &whole
}

// LastNumber returns the highest token or revision that had been drawn.
func (f *Frozen) LastNumber() uint64 { return f.counter.Last() }

// PartsFor returns those Parts of a backup's view that a group of a sharded cluster restores.
func (f *Frozen) PartsFor(l Layout) []FrozenPart {
	parts := f.restoredParts(func(w *rdb.Writer) {
		encodeBound(w, f.leases.clock, []*Frozen{f}, func(key string) bool { return l.Slots.Owner(slot.Of(nocopy.Bytes(key))) == l.Group })
	})
	return slices.DeleteFunc(parts, func(p FrozenPart) bool { return l.IsShard() && p.Name != counterPart && p.Name != leasesPart })
}

// restoredParts returns the Parts that a restore reads, with f's counter and the given leases.
func (f *Frozen) restoredParts(encodeLeases func(*rdb.Writer)) (parts []FrozenPart) {
	for _, part := range f.Parts {
		switch part.Name {
		case counterPart:
			part.Encode = f.counter.Encode
		case leasesPart:
			part.Encode = encodeLeases
		}
		if !part.unrestored && part.Name != layoutPart {
			parts = append(parts, part)
		}
	}
	return parts
}

// encodeBound writes a leases Part with those of the views' bound keys that keep selects.
func encodeBound(w *rdb.Writer, clock leasetable.Clock, views []*Frozen, keep func(key string) bool) {
	gathered := frozenLeases{clock: clock}
	for _, view := range views {
		for db := range keyspace.Databases {
			gathered.bound[db].Gather(&view.leases.bound[db], keep)
		}
	}
	gathered.encode(w)
}

// ReplaceGroup is Replace for a group of a sharded cluster, given its part of a backup. A shard
// keeps its copy of the catalog, which only the control group may change.
func (c *Ctx) ReplaceGroup(backup *State) {
	if c.layout.IsShard() {
		backup.settings = c.settings
		for _, name := range sectionParts {
			backup.parts[name] = c.parts[name]
		}
	}
	c.Replace(backup)
	c.CatalogChanged()
	for db := range c.dbs {
		c.InDB(db, c.releaseStrayTies)
	}
}

// releaseStrayTies removes what a backup has tied to the ID of a live lease of another slot.
// A sharded cluster makes no such tie, so that is another cluster's lease of the same ID.
func (c *Ctx) releaseStrayTies() {
	index := c.dbs[c.DB].Leases()
	var strays []leasetable.Tie
	for id, leaseKey := range index.All() {
		for t := range index.TiesOf(id) {
			if slot.Of(nocopy.Bytes(t.Key)) != slot.Of(nocopy.Bytes(leaseKey)) {
				strays = append(strays, t)
			}
		}
	}
	for _, t := range strays {
		c.releaseEach(func() (leasetable.Tie, bool) { return index.FirstTieAt(t.Lease, t.Key) }, false)
	}
}
