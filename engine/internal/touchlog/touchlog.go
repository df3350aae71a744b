// Package touchlog counts the keys that one node has read. A read cannot note its use in the
// replicated state, so the node sends these counts through the log, where LRU and LFU eviction see them.
//
// A Log is safe for concurrent use. Its one lock is a leaf: nothing is called while it is held.
package touchlog

import (
	"sync"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
)

// What a Log collects between two calls of Take. Reads of further keys
// go uncounted; the keys read most are the likeliest to have got in.
const (
	maxKeys  = 16 << 10
	maxBytes = 1 << 20
)

// Counts is how often each key of each database was read.
type Counts [keyspace.Databases]map[string]*uint64

// Log is the reads since the last Take. The zero value is empty.
type Log struct {
	mu          sync.Mutex // guards all below
	reads       Counts
	keys, bytes int
}

// Add counts a read of key, which it copies.
func (l *Log) Add(db int, key []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := l.reads[db][string(key)]
	if n == nil {
		if l.keys == maxKeys || l.bytes+len(key) > maxBytes {
			return
		}
		if l.reads[db] == nil {
			l.reads[db] = map[string]*uint64{}
		}
		n = new(uint64)
		l.reads[db][string(key)], l.keys, l.bytes = n, l.keys+1, l.bytes+len(key)
	}
	*n++
}

// Count returns how many reads of key the Log holds.
func (l *Log) Count(db int, key []byte) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := l.reads[db][string(key)]; n != nil {
		return *n
	}
	return 0
}

// Take empties the Log, and hands what it held to the caller.
func (l *Log) Take() (taken Counts) {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken, l.reads, l.keys, l.bytes = l.reads, Counts{}, 0, 0
	return taken
}
