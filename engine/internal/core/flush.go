package core

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

var flushSpares = &Setting{
	Name: "flush-spares-coordination", Level: Level2, Default: "no", Parse: BoolSetting,
	Summary: "Whether FLUSHDB and FLUSHALL leave locks, leases, config stores and the replies of ONCE in place.",
}

// Flush empties database db.
func (c *Ctx) Flush(db int) { c.FlushRange(db, db+1) }

// FlushRange empties the databases from first up to end, of all but what the settings spare.
func (c *Ctx) FlushRange(first, end int) { c.FlushSparing(first, end, c.FlushSpares()) }

// FlushSpares returns the setting flush-spares-coordination.
func (s *State) FlushSpares() bool { return s.Setting(flushSpares) != 0 }

// FlushSparing is FlushRange with a given value of that setting.
func (c *Ctx) FlushSparing(first, end int, spares bool) {
	c.writable()
	c.Visit(0) // for the earlier commands of a transaction, as what follows can only be charged
	for db := first; db < end; db++ {
		old := c.dbs[db]
		c.Charge(c.clients.Replaced(db, contents{old, spares}))
		c.dbs[db] = keyspace.New(c.seed)
		if spares {
			c.adoptPinned(c.dbs[db], old)
		}
	}
	c.changed = true
	c.Host.Observer.Flushed()
}

// adoptPinned carries the values that a flush spares over from old to db.
func (c *Ctx) adoptPinned(db, old *keyspace.DB) {
	for key, e := range old.Keys().All() {
		if db.PinnedLen() == old.PinnedLen() {
			break
		}
		c.Charge(cost.ScanSteps)
		if e.Pinned() {
			c.Charge(4 * cost.KeySteps(len(key)))
			db.Adopt(key, e, c.generation)
		}
	}
	c.noteLeaseWork(db)
}

// Swap exchanges the contents of two databases.
func (c *Ctx) Swap(a, b int) {
	c.writable()
	if a == b {
		return
	}
	c.Visit(0) // as in FlushRange
	c.exchanged(a, c.dbs[a], c.dbs[b])
	c.exchanged(b, c.dbs[a], c.dbs[b])
	c.dbs[a], c.dbs[b] = c.dbs[b], c.dbs[a]
	c.changed = true
	if c.dbs[a].PinnedLen()+c.dbs[b].PinnedLen() > 0 {
		c.counter.MarkSwapped(a, c.Revision())
		c.counter.MarkSwapped(b, c.Revision())
	}
	c.Host.Observer.Flushed()
}

// exchanged tells the watches and waiters of database db that one of a and b takes the place of the other.
func (c *Ctx) exchanged(db int, a, b *keyspace.DB) {
	c.Charge(c.clients.Replaced(db, contents{db: a}, contents{db: b}))
}

// contents is a database as clients.Contents.
type contents struct {
	db           *keyspace.DB
	sparesPinned bool
}

func (c contents) Len() int { return c.db.Len() }

func (c contents) spares(e keyspace.Entry) bool { return c.sparesPinned && e.Pinned() }

func (c contents) Changes(key string) bool {
	e, found := c.db.Get(nocopy.Bytes(key))
	return found && !c.spares(e)
}

func (c contents) All() iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		for key, e := range c.db.Keys().All() {
			if !yield(key, !c.spares(e)) {
				return
			}
		}
	}
}
