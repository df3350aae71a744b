// Package eviction chooses the keys that make room when the data is above maxmemory.
//
// It keeps no state, takes no lock and only reads the databases. A choice follows from their
// contents and from the randomness that the caller passes, so all replicas evict the same keys.
package eviction

import (
	"math/rand/v2"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

const (
	minBatch = 16
	maxBatch = 4096

	maxSamples = 64
	// keysPerSample makes up for not remembering good candidates, as Redis does,
	// from one eviction to the next. One long run of neighbours would not do:
	// eviction wears gaps into the table that end in rows of hot keys.
	keysPerSample = 2
)

// BatchAfter returns how many keys to evict, at most, after an operation that added that many
// bytes: as many as could be needed to make up for it and a few more, within a fixed bound.
func BatchAfter(added int64) int {
	return int(min(minBatch+max(added, 0)/keyspace.EntryBytes, maxBatch))
}

// Policy says which keys may be evicted, and which of them go first.
type Policy struct {
	name     string
	volatile bool // only keys with a deadline
	order    order
}

type order uint8

const (
	never order = iota
	byRecency
	byFrequency
	byChance
	byDeadline
)

// Policies returns the values of maxmemory-policy, in Redis's order.
func Policies() [8]Policy {
	return [...]Policy{
		{"volatile-lru", true, byRecency},
		{"volatile-lfu", true, byFrequency},
		{"volatile-random", true, byChance},
		{"volatile-ttl", true, byDeadline},
		{"allkeys-lru", false, byRecency},
		{"allkeys-lfu", false, byFrequency},
		{"allkeys-random", false, byChance},
		{"noeviction", false, never},
	}
}

// Name returns the policy as maxmemory-policy spells it.
func (p Policy) Name() string { return p.name }

// Evicts is false for noeviction.
func (p Policy) Evicts() bool { return p.order != never }

// IsLRU reports whether the least recently used key goes first.
func (p Policy) IsLRU() bool { return p.order == byRecency }

// IsLFU reports whether the least frequently used key goes first.
func (p Policy) IsLFU() bool { return p.order == byFrequency }

// candidates returns how many of db's keys the policy may evict.
func (p Policy) candidates(db *keyspace.DB) int {
	switch {
	case p.order == never:
		return 0
	case p.volatile:
		return db.Volatile().Len()
	}
	return db.Len() - db.PinnedLen()
}

// Rules are the settings that eviction goes by.
type Rules struct {
	Policy       Policy
	Samples      int    // maxmemory-samples
	LogFactor    uint64 // lfu-log-factor
	DecaySeconds uint64 // lfu-decay-time, which is set in minutes
}

// Candidates returns how many keys may be evicted.
func (r *Rules) Candidates(dbs []*keyspace.DB) (keys int) {
	for _, db := range dbs {
		keys += r.Policy.candidates(db)
	}
	return keys
}

// victim is the best key to evict of those considered so far.
type victim struct {
	db    int
	key   string
	rank  int64 // the lowest goes first
	found bool
}

func (v *victim) consider(db int, key string, rank int64) {
	if !v.found || rank < v.rank {
		*v = victim{db, key, rank, true}
	}
}

// Pick returns the next key to evict, and the position of its database. There must be Candidates.
// random is called only by the policies that need a generator.
func (r *Rules) Pick(dbs []*keyspace.DB, now int64, random func() *rand.Rand) (db int, key string) {
	if r.Policy.order == byChance {
		return r.pickAtRandom(dbs, random())
	}
	var best victim
	for i, db := range dbs {
		if r.Policy.candidates(db) == 0 {
			continue
		}
		if r.Policy.order == byDeadline {
			t, _ := db.Volatile().First()
			best.consider(i, t.Key, t.Deadline)
		} else {
			r.sample(db, random(), func(key string, e keyspace.Entry) { best.consider(i, key, r.rank(e.Access, now)) })
		}
	}
	return best.db, best.key
}

// rank orders by recency; under LFU, by frequency first.
func (r *Rules) rank(access uint32, now int64) int64 {
	u := r.Decayed(access, now)
	rank := -int64(u.IdleSeconds)
	if r.Policy.IsLFU() {
		rank += int64(u.Frequency) * (maxIdleSeconds + 1)
	}
	return rank
}

// sample visits some of db's candidates, at least one.
func (r *Rules) sample(db *keyspace.DB, random *rand.Rand, candidate func(key string, e keyspace.Entry)) {
	found := false
	visit := func(key string, e keyspace.Entry) {
		if !e.Pinned() {
			found = true
			candidate(key, e)
		}
	}
	for range min(r.Samples, maxSamples) {
		if !r.Policy.volatile {
			// Far cheaper than a uniform draw. The end of the table wraps around.
			next := db.Keys().Scan(uint64(random.Uint32()), keysPerSample, visit)
			if next == 0 {
				db.Keys().Scan(0, 1, visit)
			}
			continue
		}
		for range keysPerSample {
			t := db.Volatile().At(random.IntN(db.Volatile().Len()))
			e, _ := db.Get(nocopy.Bytes(t.Key))
			visit(t.Key, e)
		}
	}
	// If only pinned keys were drawn, walking on, round the end, has to meet another.
	cursor := uint64(random.Uint32())
	for !found {
		cursor = db.Keys().Scan(cursor, maxSamples, visit)
	}
}

func (r *Rules) pickAtRandom(dbs []*keyspace.DB, random *rand.Rand) (db int, key string) {
	at := random.IntN(r.Candidates(dbs))
	for ; at >= r.Policy.candidates(dbs[db]); db++ {
		at -= r.Policy.candidates(dbs[db])
	}
	if r.Policy.volatile {
		return db, dbs[db].Volatile().At(at).Key
	}
	key, e := dbs[db].Keys().Random(random)
	if e.Pinned() {
		r.sample(dbs[db], random, func(other string, _ keyspace.Entry) { key = other })
	}
	return db, key
}
