package core

import "github.com/redoubt-kv/redoubt/engine/internal/dict"

// Peek returns the entry at key, for reading, without counting that as a use.
func (c *Ctx) Peek(key []byte) (Entry, bool) {
	if c.Host.KeyUsed != nil {
		c.Host.KeyUsed(key, false)
	}
	e, found := c.dbs[c.DB].keys.Get(key)
	if found && c.Due(e) {
		return c.expire(key, e)
	}
	return e, found
}

// Find returns the entry at key, for reading. That counts as a use, which is
// replicated: whether a handler calls it may not depend on Ctx.Out.
func (c *Ctx) Find(key []byte) (Entry, bool) {
	e, found := c.Inspect(key)
	if found {
		e.Access = c.recordUse(key, e)
	}
	return e, found
}

// Inspect is Peek that counts as a hit or a miss, unless the command writes.
func (c *Ctx) Inspect(key []byte) (Entry, bool) {
	e, found := c.Peek(key)
	if c.Cmd.Flags&Write == 0 {
		if found {
			c.Host.Hits.Add(1)
		} else {
			c.Host.Misses.Add(1)
			c.Notify(key, EventMiss, "keymiss")
		}
	}
	return e, found
}

// Get returns the value at key for reading, nil if there is none, or ErrWrongType.
func Get[V Value](c *Ctx, key []byte) (V, error) {
	e, found := c.Find(key)
	v, ok := e.Value().(V)
	if found && !ok {
		return v, ErrWrongType
	}
	return v, nil
}

// Edit is Get for a value that is about to be changed in place. The handler
// calls Changed afterwards, if it did change.
func Edit[V Value](c *Ctx, key []byte) (V, error) {
	e, found := c.Find(key)
	v, ok := e.Value().(V)
	switch {
	case !found:
		return v, nil
	case !ok:
		return v, ErrWrongType
	}
	return c.own(key, e).(V), nil
}

// own returns e's value, made safe to change.
func (c *Ctx) own(key []byte, e Entry) Value {
	if c.Host.KeyUsed != nil {
		c.Host.KeyUsed(key, true)
	}
	db := c.writable()
	if e.box.generation != c.generation {
		if _, whole := e.box.value.(*Buffer); whole { // other values share their pieces
			c.announce(e.box.size)
		}
		e = e.Clone()
		db.put(key, e, c.generation)
	}
	c.edited = append(c.edited, edit{db, key})
	return e.box.value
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
	slot, added := db.put(key, e, c.generation)
	if e.Access == 0 && added {
		slot.Access = Usage{Frequency: InitialFrequency}.Access(c.Now)
		c.hasUsed, c.lastUsed = true, key
	} else if e.Access == 0 {
		slot.Access = c.use(key, *slot)
	}
	if added {
		c.work.createdKeys++
		c.Notify(key, EventNew, "new")
	}
	if e.box != nil {
		c.edited = append(c.edited, edit{db, key})
	}
	if added && slot.pinned() {
		v := c.own(key, *slot)
		v.(Numbered).Arrive(c)
		if tenant, ok := v.(Tenant); ok && !c.renaming {
			tenant.Ties().orphan()
		}
		db.indexArrival(key)
	}
	c.noteLeaseWork(db)
	c.signal(key)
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
	if db.delete(key) {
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

func (c *Ctx) signal(key []byte) {
	c.changed = true
	c.budget.wrote = c.budget.wrote || c.Op != nil // an expiry is not the command's doing
	c.watches.touch(c.DB, key)
	c.SignalReady(key)
	c.Host.Observer.KeyChanged(key, c.localConn())
}

// Keys returns the current database's table, for reading. It still holds
// expired keys: pass each through Peek, after iterating, since Peek may write.
func (c *Ctx) Keys() *dict.Table[Entry] { return c.dbs[c.DB].keys }

// InDB runs f with db as the current database.
func (c *Ctx) InDB(db int, f func()) {
	defer func(was int) { c.DB = was }(c.DB)
	c.DB = db
	f()
}

// keySteps is the price of looking up a key or name of that length.
func keySteps(length int) int64 { return LookupSteps + int64(length/BytesPerStep) }

// edit is a value handed out for changing, to be measured when the command ends.
type edit struct {
	db  *database
	key []byte
}

func (c *Ctx) settle() {
	if c.leasesUnsettled {
		c.settleLeases()
	}
	for _, e := range c.edited {
		e.db.remeasure(e.key)
	}
	clear(c.edited)
	c.edited = c.edited[:0]
}

// writable returns the current database. Writing beside other readers would
// corrupt it, so that is stopped before it begins.
func (c *Ctx) writable() *database {
	if c.ReadOnly {
		panic("write on the read path")
	}
	return c.dbs[c.DB]
}
