package fsm

import (
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine"
)

// Tally is how much a replica holds and does.
type Tally struct {
	// Keys and MemoryBytes are as of the last entry applied.
	Keys, MemoryBytes int64
	// Operations counts the reads and writes that have run here since the node started.
	Operations uint64
}

// tally publishes a Tally without the FSM's lock.
type tally struct {
	keys, memoryBytes atomic.Int64
	operations        atomic.Uint64
	unpublished       uint64 // operations of the entry that is being applied
}

func (t *tally) publish(s *engine.State) {
	total := 0
	for db := range engine.Databases {
		keys, _ := s.KeyCount(db)
		total += keys
	}
	t.keys.Store(int64(total))
	t.memoryBytes.Store(s.UsedMemory())
	t.operations.Add(t.unpublished)
	t.unpublished = 0
}

// Tally returns the counts, without waiting for an entry that is being applied.
func (f *FSM) Tally() Tally {
	t := &f.progress.tally
	return Tally{t.keys.Load(), t.memoryBytes.Load(), t.operations.Load()}
}
