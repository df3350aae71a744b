package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// past reports whether a stored deadline has passed. 0 is none.
func (c *Ctx) past(deadline int64) bool { return deadline != 0 && deadline < c.Now && !c.replaying }

// Reached reports whether a deadline that a command gives deletes at once.
func (c *Ctx) Reached(deadline int64) bool {
	return deadline <= c.Now && (!c.replaying || deadline <= 0)
}

// Due reports whether e, or an element of it, is past its deadline.
func (c *Ctx) Due(e Entry) bool {
	return c.past(e.Deadline) || c.past(keyspace.Entry(e).ElementDeadline())
}

// expire handles an entry that is, or has elements that are, past a deadline,
// and returns what is left of it.
//
// A read may call a key gone only if the log's clock agrees. Otherwise a next
// leader with a slower clock would bring it back, so the read goes to the log.
func (c *Ctx) expire(key []byte, e Entry) (Entry, bool) {
	if c.ReadOnly {
		_, takesOthersAlong := e.stored().(*Lease)
		if e.Deadline == 0 || e.Deadline >= c.clock || takesOthersAlong {
			c.needsLog = true
		}
		return Entry{}, false
	}
	// Not the doing of the client that noticed, which must hear of it despite NOLOOP.
	defer func(op *Op) { c.Op = op }(c.Op)
	c.Op = nil
	if c.past(e.Deadline) {
		c.removeExpired(key)
		return Entry{}, false
	}
	c.own(key, e).(Expirer).Expire(c, key)
	c.dbs[c.DB].Remeasure(key)
	left, found := c.dbs[c.DB].Get(key)
	return Entry(left), found
}

func (c *Ctx) removeExpired(key []byte) {
	c.Delete(key)
	c.Notify(key, eventExpired, "expired")
	c.Host.Expired.Add(1)
}

// NoteExpiries is for commands that count keys without looking at them. On the
// read path, it sends the command to the log if the count would be out of date.
func (c *Ctx) NoteExpiries() {
	for _, index := range c.dbs[c.DB].Deadlines() { // a key goes with its last element
		if t, ok := index.First(); ok && c.ReadOnly && c.past(t.Deadline) {
			c.needsLog = true
		}
	}
}

// expireDue removes up to limit expired keys, in an order all replicas share.
func (c *Ctx) expireDue(limit int) {
	for i, db := range c.dbs {
		c.DB = i
		for _, index := range db.Deadlines() {
			for ; limit > 0; limit-- {
				t, ok := index.First()
				if !ok || !c.past(t.Deadline) {
					break
				}
				if limit%PrefetchOps == 0 {
					c.prefetchDue(db, index)
				}
				c.Peek(nocopy.Bytes(t.Key))
			}
		}
	}
	c.settle()
}

// NextDeadlines returns the earliest deadline of any key or element, and of any
// blocked command, 0 for none. Each passes once the clock is beyond it. Evictions
// that are left for Runner.Begin count as a deadline that is about to pass.
func (s *State) NextDeadlines() (data, waiter int64) {
	if s.evictionDue() {
		data = s.clock
	}
	for _, db := range s.dbs {
		if deadline, ok := db.NextDeadline(); ok && (data == 0 || deadline < data) {
			data = deadline
		}
	}
	if w := s.clients.Waiters.Earliest(); w != nil {
		waiter = w.Deadline
	}
	return data, waiter
}

// KeyCount returns how many keys database db has, and how many have a deadline.
// Like Redis, it counts expired keys until they are removed.
func (s *State) KeyCount(db int) (keys, expiring int) {
	return s.dbs[db].Len(), s.dbs[db].ExpiringLen()
}

// MeanTTL estimates the milliseconds that the expiring keys of database db have left at the time now.
func (s *State) MeanTTL(db int, now int64) (mean int64) { return s.dbs[db].MeanTTL(now) }
