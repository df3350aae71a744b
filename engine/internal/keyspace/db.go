package keyspace

import (
	"cmp"
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/timers"
)

// Databases is the number of databases.
const Databases = 16

// PrefetchKeys is the most keys that one call of DB.Prefetch takes.
const PrefetchKeys = dict.PrefetchKeys

// DB is one numbered database.
type DB struct {
	keys      *dict.Table[Entry]
	deadlines deadlines
	leases    leasetable.Table
	size      int64
	pinned    int
}

// New returns an empty database, whose keys are hashed with seed.
func New(seed uint64) *DB {
	return &DB{keys: dict.NewGathering(seed, (*Entry).gather), deadlines: newDeadlines(), leases: leasetable.New()}
}

// Clone returns a copy that is only read. It copies no more than the directory of the key table.
func (db *DB) Clone() *DB {
	return &DB{keys: db.keys.Clone(), deadlines: db.deadlines.clone(), leases: db.leases.Clone(), size: db.size, pinned: db.pinned}
}

// Frozen is the keys of a database at one moment.
type Frozen struct {
	keys *dict.Table[Entry]
	rest *Frozen // those of other shards
}

// Freeze is Clone for a reader that only iterates. It leaves out the indexes, which
// then need no copying when they are written.
func (db *DB) Freeze() Frozen { return Frozen{keys: db.keys.Clone()} }

// With returns the keys of f and those of one more shard.
func (f Frozen) With(shard Frozen) Frozen { return Frozen{keys: shard.keys, rest: &f} }

// All iterates over the keys in hash order.
func (f Frozen) All() iter.Seq2[string, Entry] {
	if f.rest == nil {
		return f.keys.AllPrefetched((*Entry).prefetch)
	}
	var tables []*dict.Table[Entry]
	for shard := &f; shard != nil; shard = shard.rest {
		tables = append(tables, shard.keys)
	}
	return dict.Merged(tables)
}

// Len returns the number of keys.
func (db *DB) Len() int { return db.keys.Len() }

// PinnedLen returns the number of keys that are never evicted.
func (db *DB) PinnedLen() int { return db.pinned }

// Size returns the bytes accounted to the keys, their values and their ties to leases.
func (db *DB) Size() int64 { return db.size }

// Keys returns the table of keys, to iterate over or sample. It must not be written to.
func (db *DB) Keys() *dict.Table[Entry] { return db.keys }

// Leases returns the index of the database's leases. Keys are bound through Bind, which accounts for that.
func (db *DB) Leases() *leasetable.Table { return &db.leases }

// Get returns the entry at key, whatever its deadline.
func (db *DB) Get(key []byte) (e Entry, found bool) {
	_, e, found = db.keys.GetItem(key) // by way of Table.Get, this would be too large to inline
	return
}

// GetItem is Get that also returns the database's own copy of the key, for an index to share.
func (db *DB) GetItem(key []byte) (string, Entry, bool) { return db.keys.GetItem(key) }

// Prefetch loads keys and the start of their values into the processor's cache.
func (db *DB) Prefetch(keys [][]byte) { db.keys.Prefetch(keys, (*Entry).prefetch) }

// Put stores e, and returns whether the key is new. slot is the stored entry until the next
// write; only its Access may be changed. An entry without an Access inherits that of the one it
// replaces. A new value belongs to generation. A new pinned one needs IndexLeases afterwards.
func (db *DB) Put(key []byte, e Entry, generation uint64) (slot *Entry, added bool) {
	stored, slot, added := db.keys.Upsert(key)
	dead := 0 // bytes of the page's block that are no longer used
	if !added {
		dead = slot.gatheredBytes(nil)
		if slot.gathersKey() && !e.gathersKey() {
			stored, dead = db.keys.LooseKey(key), slot.gatheredBytes(key)
		}
	}
	if !db.keys.Gathers() || !e.gathersStr() { // or else Changed copies it
		e.unborrow()
	}
	db.store(stored, slot, added, e, generation)
	db.keys.Changed(key, added, dead)
	return slot, added
}

// store is the rest of Put, once the key has a slot.
func (db *DB) store(key string, slot *Entry, added bool, e Entry, generation uint64) {
	if e.box != nil {
		// A new box, as the old may be in a view or accounted under another key.
		e.box = &box{value: e.box.value, generation: min(e.box.generation, generation), pinned: e.box.pinned}
		e.box.measure()
	}
	if !added {
		db.size -= slot.Size(len(key))
	}
	if slot.Pinned() && slot.RDBType() != e.RDBType() { // else it is the same value, or its clone
		db.leases.RemoveValue(key, slot.Value())
	}
	db.size += e.Size(len(key))
	db.reindex(key, *slot, e)
	e.Access = cmp.Or(e.Access, slot.Access)
	*slot = e
}

// IndexLeases enters the pinned value that is new at key in the lease table. That is apart
// from Put, since the value may get its ID, or lose its ties, once it is stored.
func (db *DB) IndexLeases(key []byte) {
	stored, e, _ := db.keys.GetItem(key)
	db.leases.AddValue(stored, e.Value())
}

// Adopt stores a pinned value of the database that db replaces, with its ID and its ties.
func (db *DB) Adopt(key string, e Entry, generation uint64) {
	db.Put(nocopy.Bytes(key), e, generation)
	db.IndexLeases(nocopy.Bytes(key))
}

// Delete removes key, and reports whether it was there.
func (db *DB) Delete(key []byte) bool {
	e, found := db.keys.Delete(key)
	if !found {
		return false
	}
	db.size -= e.Size(len(key))
	db.keys.Changed(key, false, e.gatheredBytes(key))
	if e.Deadline != 0 || e.ElementDeadline() != 0 || e.Pinned() {
		db.reindex(string(key), e, Entry{})
	}
	if e.Pinned() {
		db.leases.RemoveValue(nocopy.String(key), e.Value())
	}
	db.Unbind(key)
	return true
}

// Remeasure brings size and deadlines up to date after the value at key was changed in place.
func (db *DB) Remeasure(key []byte) {
	stored, e, _ := db.keys.GetItem(key)
	if e.box == nil {
		return
	}
	before := *e.box
	e.box.measure()
	db.size += e.box.size - before.size
	db.deadlines.elements.Move(stored, before.deadline, e.box.deadline)
}

// SetAccess changes the Access of a key that exists. It copies the key's page if a view shares that.
func (db *DB) SetAccess(key []byte, access uint32) {
	_, slot, _ := db.keys.Upsert(key)
	slot.Access = access
}

// Bind ties key to the lease with that ID, instead of any other.
func (db *DB) Bind(key string, id uint64) {
	db.Unbind(nocopy.Bytes(key))
	db.leases.Bind(key, id)
	db.size += leasetable.TieBytes(len(key))
}

// Unbind unties key from its lease, if it has one.
func (db *DB) Unbind(key []byte) {
	wasBound := db.leases.Unbind(key)
	if wasBound {
		db.size -= leasetable.TieBytes(len(key))
	}
}

// Builder fills an empty database from a snapshot, faster than Put would.
type Builder struct {
	db        *DB
	keys      *dict.Builder[Entry]
	deadlines []timers.Timer // of evictable keys, which Finish indexes all at once
}

// NewBuilder returns a Builder of db, whose keys are not to be used until Finish.
func NewBuilder(db *DB) *Builder { return &Builder{db: db, keys: dict.NewBuilder(db.keys)} }

// Add stores e, unless key is there already. It is fastest in the order of Frozen.All.
// size is what the entry is accounted; the deadline of an evictable key is left out of that.
func (b *Builder) Add(key []byte, e Entry, generation uint64) (size int64, added bool) {
	var deadline int64
	if !e.Pinned() {
		deadline, e.Deadline = e.Deadline, 0 // keeps it out of the index until Finish
	}
	stored, slot, added := b.keys.Upsert(key)
	if !added {
		return 0, false
	}
	e.unborrow()
	b.db.store(stored, slot, added, e, generation)
	if slot.Pinned() {
		b.db.leases.AddValue(stored, slot.Value())
	}
	size = slot.Size(len(key))
	if deadline != 0 {
		slot.Deadline = deadline
		b.db.size += DeadlineBytes
		b.deadlines = append(b.deadlines, timers.Timer{Deadline: deadline, Key: stored})
	}
	return size, true
}

// Finish makes the database ready for use.
func (b *Builder) Finish() {
	b.keys.Table()
	b.db.deadlines.volatile.Load(b.deadlines)
	b.deadlines = nil
	b.db.leases.FinishLoading()
}
