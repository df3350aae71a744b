package core

import (
	"unsafe"

	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
)

// A handler looks a key up in one of three ways, which differ in what the lookup counts as:
//
//	         keyspace hit or miss   use, for LRU and LFU
//	Peek     no                     no
//	Inspect  yes                    no
//	Find     yes                    yes
//
// All three treat an expired key as missing, and on the write path remove it. Get and Edit
// are Find for a value of one type.

// Peek returns the entry at key, for reading. Unlike Inspect and Find it counts as nothing,
// which suits a lookup that the client did not ask for.
func (c *Ctx) Peek(key []byte) (e Entry, found bool) {
	found = c.lookUp(key, &e)
	return e, found
}

// lookUp is Peek into e. Passing an Entry up from call to call is a measurable part of a GET.
func (c *Ctx) lookUp(key []byte, e *Entry) (found bool) {
	if c.Host.KeyUsed != nil {
		c.Host.KeyUsed(key, false)
	}
	*(*keyspace.Entry)(e), found = c.dbs[c.DB].Get(key)
	if found && c.Due(*e) {
		*e, found = c.expire(key, *e)
	}
	return found
}

// Inspect is Peek that counts as a hit or a miss, unless the command writes. Unlike Find it is
// no use of the key, which suits commands about a key, such as TYPE and TTL.
func (c *Ctx) Inspect(key []byte) (e Entry, found bool) {
	found = c.lookUp(key, &e)
	c.countHitOrMiss(key, found)
	return e, found
}

func (c *Ctx) countHitOrMiss(key []byte, found bool) {
	switch {
	case c.Cmd.Flags&Write != 0:
	case found:
		c.Host.Hits.Add(1)
	default:
		c.Host.Misses.Add(1)
		c.Notify(key, eventMiss, "keymiss")
	}
}

// Find is the usual lookup: Inspect that also counts as a use of the key. Uses are
// replicated, so whether a handler calls it may not depend on Ctx.Out.
func (c *Ctx) Find(key []byte) (e Entry, found bool) {
	found = c.lookUp(key, &e)
	c.countHitOrMiss(key, found)
	if found {
		e.Access = c.recordUse(key, e)
	}
	return e, found
}

// Get returns the value at key for reading, nil if there is none, or ErrWrongType.
func Get[V Value](c *Ctx, key []byte) (V, error) {
	e, found := c.Find(key)
	v, ok := e.stored().(V)
	if found && !ok {
		return v, ErrWrongType
	}
	return v, nil
}

// Edit is Get for a value that is about to be changed in place. The handler
// calls Changed afterwards, if it did change.
func Edit[V Value](c *Ctx, key []byte) (V, error) {
	e, found := c.Find(key)
	v, ok := e.stored().(V)
	switch {
	case !found:
		return v, nil
	case !ok:
		return v, ErrWrongType
	}
	return c.own(key, e).(V), nil
}

// own returns e's value for changing in place. It stores a copy first if a view may share the value.
func (c *Ctx) own(key []byte, e Entry) keyspace.Value {
	if c.Host.KeyUsed != nil {
		c.Host.KeyUsed(key, true)
	}
	db := c.writable()
	if keyspace.Entry(e).Shared(c.generation) {
		if _, whole := e.stored().(*Buffer); whole { // other values share their pieces
			c.announce(keyspace.Entry(e).ValueSize())
		}
		e = e.Clone()
		db.Put(key, keyspace.Entry(e), c.generation)
	}
	c.edited = append(c.edited, edit{db, key})
	return e.stored()
}

// Create stores v at key, replacing any value, deadline and tie to a lease. The
// handler may go on changing v.
func (c *Ctx) Create(key []byte, v Value) {
	c.Bind(key, 0)
	c.Put(key, NewEntry(v))
}

// Put stores e at key, replacing what was there. To change a deadline or move a
// value, put back an entry that was found.
func (c *Ctx) Put(key []byte, e Entry) {
	db := c.writable()
	slot, added := db.Put(key, keyspace.Entry(e), c.generation)
	if e.Access == 0 && added {
		slot.Access = eviction.Usage{Frequency: eviction.InitialFrequency}.Pack(c.Now)
		c.hasUsed, c.lastUsed = true, key
	} else if e.Access == 0 {
		slot.Access = c.use(key, slot.Access)
	}
	if added {
		c.work.createdKeys++
		c.Notify(key, eventNew, "new")
	}
	if e.stored() != nil {
		c.edited = append(c.edited, edit{db, key})
	}
	if added && slot.Pinned() {
		v := c.own(key, Entry(*slot))
		v.(Numbered).Arrive(c)
		if tenant, ok := v.(Tenant); ok && !c.renaming {
			tenant.Ties().Retie(counter.Max + 1) // no lease has that ID, so the elements go when the command ends
		}
		db.IndexLeases(key)
	}
	c.noteLeaseWork(db)
	c.signal(key)
}

// StoreResult ends a command that stores a collection of n elements: it replaces
// key with v, or removes it if n is 0, and replies n. The command has reserved v's
// size, and its arguments have room for the key.
func (c *Ctx) StoreResult(key []byte, v Value, n int, class EventClass, event string) {
	if n == 0 {
		c.Remove(key)
	} else {
		c.Peek(key) // an expired value is reported before it is replaced
		c.Create(key, v)
		c.Changed(key, class, event)
	}
	c.Out.Int(int64(n))
}

// Rename moves e, which was found at from, to another key. That is the only move in which a lease,
// and what is tied to one, stay what they are.
func (c *Ctx) Rename(from, to []byte, e Entry) {
	lease := c.BoundTo(from)
	c.Delete(from)
	c.Delete(to)
	c.renaming = true
	c.Put(to, e)
	c.renaming = false
	c.Bind(to, lease)
}

// Delete removes a key that was found, without a keyspace event.
func (c *Ctx) Delete(key []byte) {
	db := c.writable()
	found := db.Delete(key)
	if found {
		c.noteLeaseWork(db)
		c.signal(key)
	}
}

// Remove deletes key with a del event, and reports whether it existed.
func (c *Ctx) Remove(key []byte) bool {
	_, found := c.Peek(key)
	if found {
		c.Delete(key)
		c.Notify(key, EventGeneric, "del")
	}
	return found
}

// Changed reports a change to key: to transactions watching it, commands
// blocked on it, clients caching it, and subscribers of its events.
func (c *Ctx) Changed(key []byte, class EventClass, event string) {
	c.signal(key)
	c.Notify(key, class, event)
}

// ChangedQuietly is Changed for a change that has no keyspace event.
func (c *Ctx) ChangedQuietly(key []byte) { c.signal(key) }

// Reduced is Changed for a change that can serve no blocked command, and
// so does not have them all tried again.
func (c *Ctx) Reduced(key []byte, class EventClass, event string) {
	c.clients.Watches.Changed(c.DB, key)
	c.Host.Observer.KeyChanged(key, c.localConn())
	c.Notify(key, class, event)
}

// signal is Changed without the keyspace event.
func (c *Ctx) signal(key []byte) {
	c.changed = true
	c.budget.wrote = c.budget.wrote || c.Op != nil // an expiry is not the command's doing
	c.clients.Watches.Changed(c.DB, key)
	c.SignalReady(key)
	c.Host.Observer.KeyChanged(key, c.localConn())
}

// Keys returns the current database's table, for reading. It still holds
// expired keys: pass each through Peek, after iterating, since Peek may write.
func (c *Ctx) Keys() *dict.Table[Entry] { return entriesOf(c.dbs[c.DB]) }

// entriesOf returns db's table as one of Entry, which is how the released API has it.
// The two entry types have the same layout, as one is defined by the other.
func entriesOf(db *keyspace.DB) *dict.Table[Entry] {
	return (*dict.Table[Entry])(unsafe.Pointer(db.Keys()))
}

// InDB runs f with db as the current database.
func (c *Ctx) InDB(db int, f func()) {
	defer func(was int) { c.DB = was }(c.DB)
	c.DB = db
	f()
}

// edit is a value handed out for changing, to be measured when the command ends.
type edit struct {
	db  *keyspace.DB
	key []byte
}

// settle ends a command: it removes what has lost its lease, and measures what was edited.
func (c *Ctx) settle() {
	if c.leasesUnsettled {
		c.settleLeases()
	}
	for _, e := range c.edited {
		e.db.Remeasure(e.key)
	}
	clear(c.edited)
	c.edited = c.edited[:0]
}

// writable returns the current database. Writing beside other readers would
// corrupt it, so that is stopped before it begins.
func (c *Ctx) writable() *keyspace.DB {
	if c.ReadOnly {
		panic("write on the read path")
	}
	return c.dbs[c.DB]
}
