package core

import (
	"cmp"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
)

// database is one numbered keyspace. Its indexes and size follow from its keys.
type database struct {
	keys           *dict.Table[Entry]
	expiring       *btree.Tree[timer] // evictable keys with a deadline
	expiringPinned *btree.Tree[timer] // the other keys with one
	decaying       *btree.Tree[timer] // keys whose elements have deadlines
	leases         leaseIndex
	size           int64
	pinned         int // keys that are never evicted
}

type timer struct {
	deadline int64
	key      string
}

func compareTimers(a, b timer) int {
	if a.deadline != b.deadline {
		return cmp.Compare(a.deadline, b.deadline)
	}
	return strings.Compare(a.key, b.key)
}

func newTimers() *btree.Tree[timer] {
	return btree.New(func(a, b timer) bool { return compareTimers(a, b) < 0 })
}

func newDatabase(seed uint64) *database {
	return &database{
		keys:     dict.NewGathering(seed, (*Entry).gather),
		expiring: newTimers(), expiringPinned: newTimers(), decaying: newTimers(), leases: newLeaseIndex(),
	}
}

func retime(index *btree.Tree[timer], key string, from, to int64) {
	if from == to {
		return
	}
	if from != 0 {
		index.Delete(timer{from, key})
	}
	if to != 0 {
		index.Set(timer{to, key})
	}
}

func (e Entry) elementDeadline() int64 {
	if e.box == nil {
		return 0
	}
	return e.box.deadline
}

func (e Entry) pinned() bool { return e.box != nil && e.box.pinned }

// timers returns all of the database's indexes by deadline.
func (db *database) timers() [3]*btree.Tree[timer] {
	return [...]*btree.Tree[timer]{db.expiring, db.expiringPinned, db.decaying}
}

// reindex follows a key from one entry to another. A missing one is the zero Entry.
func (db *database) reindex(key string, from, to Entry) {
	if from.pinned() {
		retime(db.expiringPinned, key, from.Deadline, 0)
		db.pinned, from.Deadline = db.pinned-1, 0
	}
	if to.pinned() {
		retime(db.expiringPinned, key, 0, to.Deadline)
		db.pinned, to.Deadline = db.pinned+1, 0
	}
	retime(db.expiring, key, from.Deadline, to.Deadline)
	retime(db.decaying, key, from.elementDeadline(), to.elementDeadline())
}

func (b *box) measure() {
	b.size = b.value.Size()
	if x, ok := b.value.(Expirer); ok {
		b.deadline = x.NextDeadline()
	}
}

// put stores e and returns where, until the next write, and whether the key is
// new. A value that no view can see yet is marked as belonging to generation.
// An entry without an Access inherits that of the one it replaces.
func (db *database) put(key []byte, e Entry, generation uint64) (slot *Entry, added bool) {
	stored, slot, added := db.keys.Upsert(key)
	dead := 0
	if !added {
		if dead = slot.gatheredBytes(nil); slot.gathersKey() && !e.gathersKey() {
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

// store is the rest of put, once the key has a slot.
func (db *database) store(key string, slot *Entry, added bool, e Entry, generation uint64) {
	if e.box != nil {
		// A new box, as the old may be in a view or accounted under another key.
		e.box = &box{value: e.box.value, generation: min(e.box.generation, generation)}
		_, e.box.pinned = e.box.value.(Numbered)
		e.box.measure()
	}
	if !added {
		db.size -= slot.Size(len(key))
	}
	if slot.pinned() && slot.RDBType() != e.RDBType() { // else it is the same value, or its clone
		db.leases.removeValue(key, slot.Value())
	}
	db.size += e.Size(len(key))
	db.reindex(key, *slot, e)
	e.Access = cmp.Or(e.Access, slot.Access)
	*slot = e
}

func (db *database) delete(key []byte) bool {
	e, found := db.keys.Delete(key)
	if !found {
		return false
	}
	db.size -= e.Size(len(key))
	db.keys.Changed(key, false, e.gatheredBytes(key))
	if e.Deadline != 0 || e.elementDeadline() != 0 || e.pinned() {
		db.reindex(string(key), e, Entry{})
	}
	if e.pinned() {
		db.leases.removeValue(Text(key), e.Value())
	}
	db.unbind(key)
	return true
}

// takeOver stores a Numbered value of the database that db replaces. To the value, that is no move.
func (db *database) takeOver(key string, e Entry, generation uint64) {
	db.put(View(key), e, generation)
	db.indexArrival(View(key))
}

// indexArrival follows a Numbered value that is new at key.
func (db *database) indexArrival(key []byte) {
	stored, e, _ := db.keys.GetItem(key)
	db.leases.addValue(stored, e.Value())
}

// remeasure brings size and indexes up to date after an edit in place.
func (db *database) remeasure(key []byte) {
	stored, e, _ := db.keys.GetItem(key)
	if e.box == nil {
		return
	}
	before := *e.box
	e.box.measure()
	db.size += e.box.size - before.size
	retime(db.decaying, stored, before.deadline, e.box.deadline)
}

// KeyCount returns how many keys database db has, and how many have a deadline.
// Like Redis, it counts expired keys until they are removed.
func (s *State) KeyCount(db int) (keys, expiring int) {
	return s.dbs[db].keys.Len(), s.dbs[db].expiring.Len() + s.dbs[db].expiringPinned.Len()
}

// MeanTTL estimates the milliseconds that the expiring keys of database db have
// left at the time now, from evenly spaced samples.
func (s *State) MeanTTL(db int, now int64) (mean int64) {
	const maxSamples = 32
	index := s.dbs[db].expiring
	samples := min(index.Len(), maxSamples)
	for i := range samples {
		t, _ := index.GetAt((2*i + 1) * index.Len() / (2 * samples))
		mean += max(t.deadline-now, 0) / int64(samples)
	}
	return mean
}

// UsedMemory returns the bytes accounted to the databases and their keys.
func (s *State) UsedMemory() int64 {
	bytes := int64(EmptyBytes)
	for _, db := range s.dbs {
		bytes += db.size
	}
	return bytes
}
