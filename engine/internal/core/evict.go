package core

// Eviction follows each logged operation, so the next one, or a read, finds the
// data within maxmemory. It draws on the log's randomness and keeps no state,
// so all replicas evict the same keys.
const (
	// An operation evicts at most minEvictions keys plus as many as could be
	// needed to make up for what it added, and never more than maxEvictions.
	// The rest is left to later operations and to Runner.Begin.
	minEvictions = 16
	maxEvictions = 4096

	maxSamples = 64
	// keysPerSample makes up for not remembering good candidates, as Redis does,
	// from one eviction to the next. One long run of neighbours would not do:
	// eviction wears gaps into the table that end in rows of hot keys.
	keysPerSample = 2
)

// candidates returns how many of db's keys the policy may evict.
func (p policy) candidates(db *database) int {
	switch {
	case p.order == never:
		return 0
	case p.volatile:
		return db.expiring.Len()
	}
	return db.keys.Len() - db.pinned
}

func (s *State) evictable() (keys int) {
	for _, db := range s.dbs {
		keys += s.memory.policy.candidates(db)
	}
	return keys
}

func (s *State) evictionDue() bool { return s.overLimit() && s.evictable() > 0 }

// evictionsAfter returns how many keys to evict, at most, after an operation
// that added that many bytes.
func evictionsAfter(added int64) int {
	return int(min(minEvictions+max(added, 0)/EntryBytes, maxEvictions))
}

// evict removes up to limit keys, while the data is above maxmemory.
func (r *Runner) evict(s *State, limit int) {
	if !s.evictionDue() {
		return
	}
	c := r.logged(s, nil, nil)
	for ; limit > 0 && s.evictionDue(); limit-- {
		v := c.pickVictim()
		c.DB = v.db
		key := View(v.key)
		if _, found := c.Peek(key); found { // else it has expired instead
			c.Delete(key)
			c.Notify(key, EventEvicted, "evicted")
			c.Host.Evicted.Add(1)
		}
	}
	c.settle()
	r.serveWaiters(s)
}

// victim is the best key to evict of those considered so far.
type victim struct {
	dbKey
	rank  int64 // the lowest goes first
	found bool
}

func (v *victim) consider(db int, key string, rank int64) {
	if !v.found || rank < v.rank {
		*v = victim{dbKey{db, key}, rank, true}
	}
}

// pickVictim needs at least one evictable key.
func (c *Ctx) pickVictim() dbKey {
	p := c.memory.policy
	if p.order == byChance {
		return c.randomVictim()
	}
	var best victim
	for i, db := range c.dbs {
		if p.candidates(db) == 0 {
			continue
		}
		if p.order == byDeadline {
			t, _ := db.expiring.Min()
			best.consider(i, t.key, t.deadline)
		} else {
			c.sample(db, func(key string, e Entry) { best.consider(i, key, c.rank(e)) })
		}
	}
	return best.dbKey
}

// rank orders by recency; under LFU, by frequency first.
func (c *Ctx) rank(e Entry) int64 {
	u := c.usage(e)
	rank := -int64(u.IdleSeconds)
	if c.CountsUses() {
		rank += int64(u.Frequency) * (maxIdleSeconds + 1)
	}
	return rank
}

// sample visits some of db's candidates, at least one.
func (c *Ctx) sample(db *database, candidate func(key string, e Entry)) {
	found := false
	visit := func(key string, e Entry) {
		if !e.pinned() {
			found = true
			candidate(key, e)
		}
	}
	for range min(c.memory.samples, maxSamples) {
		if !c.memory.policy.volatile {
			// Far cheaper than a uniform draw. The end of the table wraps around.
			if db.keys.Scan(uint64(c.Rand().Uint32()), keysPerSample, visit) == 0 {
				db.keys.Scan(0, 1, visit)
			}
			continue
		}
		for range keysPerSample {
			t, _ := db.expiring.GetAt(c.Rand().IntN(db.expiring.Len()))
			e, _ := db.keys.Get(View(t.key))
			visit(t.key, e)
		}
	}
	// Only pinned keys were drawn. Walking on, round the end, has to meet another.
	for cursor := uint64(c.Rand().Uint32()); !found; {
		cursor = db.keys.Scan(cursor, maxSamples, visit)
	}
}

func (c *Ctx) randomVictim() dbKey {
	p, i, at := c.memory.policy, 0, c.Rand().IntN(c.evictable())
	for ; at >= p.candidates(c.dbs[i]); i++ {
		at -= p.candidates(c.dbs[i])
	}
	if p.volatile {
		t, _ := c.dbs[i].expiring.GetAt(at)
		return dbKey{i, t.key}
	}
	key, e := c.dbs[i].keys.Random(c.Rand())
	if e.pinned() {
		c.sample(c.dbs[i], func(other string, _ Entry) { key = other })
	}
	return dbKey{i, key}
}
