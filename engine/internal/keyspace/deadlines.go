package keyspace

import "github.com/redoubt-kv/redoubt/engine/internal/timers"

// deadlines indexes a database's keys by when they, or their elements, expire.
type deadlines struct {
	volatile timers.Index // evictable keys with a deadline; eviction samples these
	pinned   timers.Index // the other keys with one
	elements timers.Index // keys whose elements have deadlines, by the earliest
}

func newDeadlines() deadlines { return deadlines{timers.New(), timers.New(), timers.New()} }

func (d *deadlines) clone() deadlines {
	return deadlines{d.volatile.Clone(), d.pinned.Clone(), d.elements.Clone()}
}

// reindex follows a key from one entry to another. A missing one is the zero Entry.
func (db *DB) reindex(key string, from, to Entry) {
	if from.Pinned() {
		db.deadlines.pinned.Move(key, from.Deadline, 0)
		db.pinned, from.Deadline = db.pinned-1, 0
	}
	if to.Pinned() {
		db.deadlines.pinned.Move(key, 0, to.Deadline)
		db.pinned, to.Deadline = db.pinned+1, 0
	}
	db.deadlines.volatile.Move(key, from.Deadline, to.Deadline)
	db.deadlines.elements.Move(key, from.ElementDeadline(), to.ElementDeadline())
}

// Deadlines returns all indexes of deadlines, for reading, in the order in which they are expired.
func (db *DB) Deadlines() [3]timers.Index {
	return [...]timers.Index{db.deadlines.volatile, db.deadlines.pinned, db.deadlines.elements}
}

// Volatile returns, for reading, the keys that have a deadline and may be evicted.
func (db *DB) Volatile() timers.Index { return db.deadlines.volatile }

// ExpiringLen returns how many keys have a deadline.
func (db *DB) ExpiringLen() int { return db.deadlines.volatile.Len() + db.deadlines.pinned.Len() }

// NextDeadline returns the earliest deadline of any key or element, if there is one.
func (db *DB) NextDeadline() (deadline int64, found bool) {
	for _, index := range db.Deadlines() {
		if t, ok := index.First(); ok && (!found || t.Deadline < deadline) {
			deadline, found = t.Deadline, true
		}
	}
	return deadline, found
}

// MeanTTL estimates the milliseconds that the Volatile keys have left at the time now,
// from evenly spaced samples.
func (db *DB) MeanTTL(now int64) (mean int64) {
	const maxSamples = 32
	index := db.deadlines.volatile
	samples := min(index.Len(), maxSamples)
	for i := range samples {
		t := index.At((2*i + 1) * index.Len() / (2 * samples))
		mean += max(t.Deadline-now, 0) / int64(samples)
	}
	return mean
}
