package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/timers"
)

const (
	// PrefetchOps is how many operations to prefetch for at a time. With hundreds,
	// the processor has forgotten the first keys' addresses when they are needed.
	PrefetchOps = keyspace.PrefetchKeys
	// minPrefetchBytes is about where the data stops fitting the processor's caches.
	minPrefetchBytes = 8 << 20
)

// Prefetcher loads into the processor's cache the keys that operations are about to
// use, which is several times faster than missing them one by one. It only reads,
// and takes each first argument for a key: a wrong guess costs a little time.
type Prefetcher struct {
	db   *keyspace.DB
	keys [PrefetchOps][]byte
	n    int
}

// WorthPrefetching reports whether the data is large enough to gain by a Prefetcher.
func (s *State) WorthPrefetching() bool { return s.UsedMemory() >= minPrefetchBytes }

// Add notes the key of op. It keeps op's arguments until Flush, but not op.
func (p *Prefetcher) Add(s *State, op *Op) {
	if len(op.Args) < 2 {
		return
	}
	if p.n == len(p.keys) || p.db != s.dbs[op.DB] {
		p.Flush()
	}
	p.db, p.keys[p.n] = s.dbs[op.DB], op.Args[1]
	p.n++
}

// Flush loads the keys that are still noted.
func (p *Prefetcher) Flush() {
	if p.n > 1 { // one has nothing to overlap with
		p.db.Prefetch(p.keys[:p.n])
	}
	p.n = 0
}

// prefetchDue prefetches the keys that are next to expire.
func (c *Ctx) prefetchDue(db *keyspace.DB, index timers.Index) {
	p := Prefetcher{db: db}
	index.Scan(func(t timers.Timer) bool {
		p.keys[p.n] = nocopy.Bytes(t.Key)
		p.n++
		return p.n < len(p.keys) && c.past(t.Deadline)
	})
	p.Flush()
}
