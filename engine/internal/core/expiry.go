package core

func (c *Ctx) past(deadline int64) bool { return deadline != 0 && deadline < c.Now && !c.replaying }

// Reached reports whether a deadline that a command gives deletes at once.
func (c *Ctx) Reached(deadline int64) bool {
	return deadline <= c.Now && (!c.replaying || deadline <= 0)
}

// Due reports whether e, or an element of it, is past its deadline.
func (c *Ctx) Due(e Entry) bool { return c.past(e.Deadline) || c.past(e.elementDeadline()) }

// expire handles an entry that is, or has elements that are, past a deadline,
// and returns what is left of it.
//
// A read may call a key gone only if the log's clock agrees. Otherwise a next
// leader with a slower clock would bring it back, so the read goes to the log.
func (c *Ctx) expire(key []byte, e Entry) (Entry, bool) {
	if c.ReadOnly {
		_, takesOthersAlong := e.Value().(*Lease)
		if e.Deadline == 0 || e.Deadline >= c.clock || takesOthersAlong {
			c.needsLog = true
		}
		return Entry{}, false
	}
	// Not the doing of the client that noticed, which must hear of it despite NOLOOP.
	defer func(op *Op) { c.Op = op }(c.Op)
	if c.Op = nil; c.past(e.Deadline) {
		c.removeExpired(key)
		return Entry{}, false
	}
	c.own(key, e).(Expirer).Expire(c, key)
	c.dbs[c.DB].remeasure(key)
	return c.dbs[c.DB].keys.Get(key)
}

func (c *Ctx) removeExpired(key []byte) {
	c.Delete(key)
	c.Notify(key, EventExpired, "expired")
	c.Host.Expired.Add(1)
}

// NoteExpiries is for commands that count keys without looking at them. On the
// read path, it sends the command to the log if the count would be out of date.
func (c *Ctx) NoteExpiries() {
	for _, index := range c.dbs[c.DB].timers() { // a key goes with its last element
		if t, ok := index.Min(); ok && c.ReadOnly && c.past(t.deadline) {
			c.needsLog = true
		}
	}
}

// expireDue removes up to limit expired keys, in an order all replicas share.
func (c *Ctx) expireDue(limit int) {
	for i, db := range c.dbs {
		c.DB = i
		for _, index := range db.timers() {
			for ; limit > 0; limit-- {
				t, ok := index.Min()
				if !ok || !c.past(t.deadline) {
					break
				}
				if limit%PrefetchOps == 0 {
					c.prefetchDue(db, index)
				}
				c.Peek(View(t.key))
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
		for _, index := range db.timers() {
			if t, ok := index.Min(); ok && (data == 0 || t.deadline < data) {
				data = t.deadline
			}
		}
	}
	if w, ok := s.waiters.byDeadline.Min(); ok {
		waiter = w.Deadline
	}
	return data, waiter
}
