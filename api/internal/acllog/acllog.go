// Package acllog keeps a node's recent refusals, for ACL LOG. A Log is safe for
// concurrent use, and its zero value keeps no entries. Nothing else is locked while its
// lock is held.
package acllog

import (
	"slices"
	"sync"
	"time"
)

// An event counts towards an equal one among the latest few, if that is recent.
const (
	mergeDepth  = 10
	mergeWithin = time.Minute
)

// Event is what was refused.
type Event struct{ Reason, Context, Object, User string }

// Entry is one or more equal events.
type Entry struct {
	Event
	ID, Count        int64
	Client           string // the latest, as CLIENT LIST shows it
	Created, Updated time.Time
}

// Log is a bounded list of entries.
type Log struct {
	mu      sync.Mutex
	entries []Entry // oldest first
	limit   int
	nextID  int64
	totals  map[string]int64 // by reason
}

// SetLimit sets how many entries are kept, from the next new one on.
func (l *Log) SetLimit(limit int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.limit = limit
}

// Add records an event.
func (l *Log) Add(event Event, client string, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.totals == nil {
		l.totals = map[string]int64{}
	}
	l.totals[event.Reason]++
	for i := len(l.entries) - 1; i >= max(0, len(l.entries)-mergeDepth); i-- {
		if e := l.entries[i]; e.Event == event && now.Sub(e.Updated) <= mergeWithin {
			e.Count, e.Client, e.Updated = e.Count+1, client, now
			l.entries = append(slices.Delete(l.entries, i, i+1), e)
			return
		}
	}
	l.entries = append(l.entries, Entry{event, l.nextID, 1, client, now, now})
	l.entries = l.entries[max(0, len(l.entries)-l.limit):]
	l.nextID++
}

// Latest returns up to n entries, newest first.
func (l *Log) Latest(n int64) []Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := int64(len(l.entries))
	latest := slices.Clone(l.entries[all-min(max(n, 0), all):])
	slices.Reverse(latest)
	return latest
}

// Total returns how many events have had that reason.
func (l *Log) Total(reason string) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.totals[reason]
}

// Clear drops the entries.
func (l *Log) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

// ResetTotals zeroes the totals.
func (l *Log) ResetTotals() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals = nil
}
