// Package counter is the source of lock tokens, lease IDs and config revisions: one number
// for the whole state, which only rises and outlives every key.
//
// A Counter has no lock. One goroutine writes it; a Clone may be read on another meanwhile.
package counter

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	// Max bounds the numbers to what a double holds exactly.
	Max = 1<<53 - 1
	// maxImported is as far as RESTORE can move the counter. The other half of
	// the range lasts 140 years at a million numbers a second.
	maxImported = 1 << 52
)

// Counter is the last number drawn, and the breaks in the history of those before it.
// The zero value has never been drawn from.
type Counter struct {
	last    uint64
	swapped [keyspace.Databases]uint64
	lost    [][2]uint64 // ranges without their ends; only ever appended to, so clones share it
}

// FromTime returns the time in microseconds, which no counter outruns.
func FromTime(unixMillis int64) uint64 {
	return uint64(min(max(unixMillis, 0), maxImported/1000)) * 1000
}

// Last returns the highest number drawn, or 0.
func (c *Counter) Last() uint64 { return c.last }

// Next draws a number above all before it.
func (c *Counter) Next() uint64 {
	c.last++
	return c.last
}

// AdvanceTo makes sure that all later numbers are above n.
func (c *Counter) AdvanceTo(n uint64) { c.last = max(c.last, n) }

// MayImport reports whether a value from elsewhere may hold n, which must not use up the counter.
func (c *Counter) MayImport(n uint64) bool { return n <= max(maxImported, c.last) }

// MarkSwapped notes that database db got other contents as a whole, at that revision.
func (c *Counter) MarkSwapped(db int, revision uint64) { c.swapped[db] = revision }

// SwappedAt returns the revision of db's last MarkSwapped or BreakHistory, or 0.
func (c *Counter) SwappedAt(db int) uint64 { return c.swapped[db] }

// BreakHistory notes that the state no longer has what happened after knownUpTo and before
// revision. Every database then counts as swapped.
func (c *Counter) BreakHistory(knownUpTo, revision uint64) {
	for db := range c.swapped {
		c.swapped[db] = revision
	}
	c.lost = append(c.lost, [2]uint64{knownUpTo, revision})
}

// Lost reports whether n lies within a break of the history.
func (c *Counter) Lost(n uint64) bool {
	return slices.ContainsFunc(c.lost, func(gap [2]uint64) bool { return gap[0] < n && n < gap[1] })
}

// Restore takes over the history of a backup's counter, but does not go back to its number.
func (c *Counter) Restore(backup *Counter) { c.last, c.lost = max(c.last, backup.last), backup.lost }

// Join returns the counter of a backup of several shards: it is at the highest number, and has
// every break. A restore makes one in each shard, from the same number. Those count as one, up
// to the earliest end, since the shard that it is from has drawn real numbers from there on.
func Join(shards []*Counter) *Counter {
	whole := new(Counter)
	for _, c := range shards {
		whole.last, whole.lost = max(whole.last, c.last), append(whole.lost, c.lost...)
		for db, revision := range c.swapped {
			whole.swapped[db] = max(whole.swapped[db], revision)
		}
	}
	slices.SortFunc(whole.lost, func(a, b [2]uint64) int { return slices.Compare(a[:], b[:]) })
	whole.lost = slices.CompactFunc(whole.lost, func(a, b [2]uint64) bool { return a[0] == b[0] })
	return whole
}

// Clone returns a copy that is only read.
func (c *Counter) Clone() *Counter {
	clone := *c
	return &clone
}

// Encode writes the counter.
func (c *Counter) Encode(w *rdb.Writer) {
	w.Len(c.last)
	for _, revision := range c.swapped {
		w.Len(revision)
	}
	w.Len(uint64(len(c.lost)))
	for _, gap := range c.lost {
		w.Len(gap[0])
		w.Len(gap[1])
	}
}

// Decode fills a new counter from what Encode wrote. number reads and checks one number from r.
func (c *Counter) Decode(r *rdb.Reader, number func() uint64) {
	c.last = number()
	for db := range c.swapped {
		c.swapped[db] = number()
	}
	codec.Repeat(r, func() { c.lost = append(c.lost, [2]uint64{number(), number()}) })
}
