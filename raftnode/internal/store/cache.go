package store

import "github.com/hashicorp/raft"

// The library's cache counts only entries, and ours can be 64 MiB each.
const (
	cacheBytes   = 4 << 20
	cacheEntries = 4096
)

// tailCache holds the last entries of the log: those that are not on disk yet, the
// newest until another is on its way, and as many before them as fit.
type tailCache struct {
	entries []raft.Log
	bytes   int
	limit   int // on bytes
}

func (c *tailCache) get(index uint64, e *raft.Log) bool {
	if len(c.entries) == 0 || index-c.entries[0].Index >= uint64(len(c.entries)) {
		return false
	}
	*e = c.entries[index-c.entries[0].Index]
	return true
}

func (c *tailCache) append(entries []*raft.Log, synced uint64) {
	for _, e := range entries {
		c.entries, c.bytes = append(c.entries, *e), c.bytes+len(e.Data)
	}
	c.evict(min(synced, entries[len(entries)-1].Index-1), 0)
}

// evict drops entries, none after upTo, until that many more bytes fit.
func (c *tailCache) evict(upTo uint64, bytes int) {
	for len(c.entries) > 0 && c.entries[0].Index <= upTo && (len(c.entries) > cacheEntries || c.bytes+bytes > c.limit) {
		c.drop(0)
	}
}

// keep drops the entries outside first to last.
func (c *tailCache) keep(first, last uint64) {
	for len(c.entries) > 0 && c.entries[0].Index < first {
		c.drop(0)
	}
	for n := len(c.entries); n > 0 && c.entries[n-1].Index > last; n-- {
		c.drop(n - 1)
	}
}

// drop removes the first or the last entry.
func (c *tailCache) drop(i int) {
	c.bytes -= len(c.entries[i].Data)
	c.entries[i] = raft.Log{}
	if i == 0 {
		c.entries = c.entries[1:]
	} else {
		c.entries = c.entries[:i]
	}
}
