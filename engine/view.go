package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/internal/hashes"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

type (
	// View is a State at one moment, which snapshots are written from.
	View = core.Frozen
	// ViewPart is a View's copy of some state outside the keyspace.
	ViewPart = core.FrozenPart
	// Loader rebuilds a State from a snapshot.
	Loader = core.Loader
	// Backup is a snapshot that a client has sent, with a limit on its data.
	Backup = core.Backup
	// Entry is a key's value and deadline.
	Entry = core.Entry
	// Prefetcher speeds up a run of operations on much data.
	Prefetcher = core.Prefetcher
	// Usage is how recently and how often a key was used.
	Usage = core.Usage
)

const (
	// FirstPrivateType is the lowest RDB type that only Redoubt knows.
	FirstPrivateType = core.FirstPrivateType
	// PrefetchOps is how many operations to give a Prefetcher at a time.
	PrefetchOps = core.PrefetchOps
	// InitialFrequency is the Usage.Frequency of a new key.
	InitialFrequency = eviction.InitialFrequency
)

// NewLoader begins rebuilding the State of a View with that seed and clock.
func NewLoader(table *Table, host *Host, seed uint64, clock int64) *Loader {
	return core.NewLoader(table, host, seed, clock)
}

// DecodeTimedHash is State.Decode for another server's hash with field deadlines.
func DecodeTimedHash(s *State, r *rdb.Reader, layout rdb.TimedLayout) Entry {
	return hashes.DecodeTimed(s, r, layout)
}
