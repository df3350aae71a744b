// Package tracking remembers which of a node's clients may have cached which
// keys, and tells them of changes.
//
// Nothing is lost provided that Record and Changed are called under the lock that
// orders reads with writes. A Table is safe for concurrent use, copies the keys it
// is given, and costs one atomic load per change while nobody tracks.
// Table.mu is taken after the state machine's lock, and before that of an output.
//
// A Session holds one connection's options. It belongs to that connection's goroutine,
// which lends it to its tracer while the backend has the connection's request.
package tracking

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// maxBytes bounds the table, whatever its limit on keys.
	maxBytes = 256 << 20
	// maxDueBytes of changes are delivered without waiting for the end of their operation.
	maxDueBytes = 1 << 20
	// What a key and each of its readers cost, beyond the key's own bytes.
	keyOverheadBytes, readerBytes = 80, 8
)

// Client is a connection that tracks.
type Client struct {
	ID uint64
	// NoLoop spares it the changes that it made itself.
	NoLoop bool
	// Prefixes, if there are any, select the keys it hears of, read or not.
	Prefixes []string
	// Invalidate is given keys to drop, or nil for all. It is called with the table
	// locked, and must not block or keep the slice.
	Invalidate func(keys []string)
}

func (c *Client) wants(changedBy uint64) bool { return !c.NoLoop || changedBy != c.ID }

// Table is one node's tracking state. The zero value is empty.
type Table struct {
	active, undelivered atomic.Bool

	mu      sync.Mutex
	clients map[uint64]*Client
	// readers holds sorted IDs. Those of clients that left go when the key does.
	readers      map[string][]uint64
	items, bytes int
	maxKeys      int
	maxBytes     int // 0 until SetMaxBytes
	dueBytes     int
	broadcasts   broadcasts
	due          []change
}

// change is a key that changed, and those who had read it.
type change struct {
	key     string
	by      uint64
	readers []uint64
}

// Add starts tracking for c, or replaces the options of the client with its ID.
func (t *Table) Add(c Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.clients == nil {
		t.clients, t.readers = map[uint64]*Client{}, map[string][]uint64{}
	}
	t.clients[c.ID] = &c
	t.broadcasts.join(&c)
	t.active.Store(true)
}

// Remove ends tracking for a client that was added.
func (t *Table) Remove(id uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.broadcasts.leave(t.clients[id])
	if delete(t.clients, id); len(t.clients) == 0 {
		t.active.Store(false)
		t.forgetReaders()
	}
}

func (t *Table) forgetReaders() { t.readers, t.items, t.bytes = map[string][]uint64{}, 0, 0 }

// Record notes that a client that was added has read key.
func (t *Table) Record(id uint64, key []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	readers := t.readers[string(key)]
	i, known := slices.BinarySearch(readers, id)
	if known {
		return
	}
	if readers == nil {
		t.bytes += keyOverheadBytes + len(key)
	}
	t.readers[string(key)], t.items, t.bytes = slices.Insert(readers, i, id), t.items+1, t.bytes+readerBytes
	t.shrink()
}

// SetLimit bounds the number of keys; 0 leaves only the bound on bytes.
func (t *Table) SetLimit(keys int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.maxKeys = keys
	t.shrink()
}

// SetMaxBytes lowers the bound on bytes.
func (t *Table) SetMaxBytes(bytes int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.maxBytes = int(min(bytes, maxBytes))
}

// shrink makes room by invalidating arbitrary keys.
func (t *Table) shrink() {
	over := func() bool {
		return t.bytes > cmp.Or(t.maxBytes, maxBytes) || t.maxKeys > 0 && len(t.readers) > t.maxKeys
	}
	if !over() {
		return
	}
	for key := range t.readers {
		if t.tell(t.take(key, 0)); !over() {
			return
		}
	}
}

func (t *Table) take(key string, by uint64) change {
	readers := t.readers[key]
	delete(t.readers, key)
	t.items -= len(readers)
	t.bytes -= keyOverheadBytes + len(key) + readerBytes*len(readers)
	return change{key, by, readers}
}

func (t *Table) tell(ch change) {
	keys := []string{ch.key}
	for _, id := range ch.readers {
		if c := t.clients[id]; c != nil && c.Prefixes == nil && c.wants(ch.by) {
			c.Invalidate(keys)
		}
	}
}

// Changed notes a change to key by the client with that ID, or 0, for Deliver.
func (t *Table) Changed(key []byte, by uint64) {
	if !t.active.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.readers[string(key)] != nil {
		before := t.bytes
		t.due = append(t.due, t.take(string(key), by))
		t.dueBytes += before - t.bytes
	}
	t.dueBytes += t.broadcasts.changed(key, by) * (keyOverheadBytes + len(key))
	if t.dueBytes > maxDueBytes {
		t.deliver()
	}
	t.undelivered.Store(len(t.due)+len(t.broadcasts.due) > 0)
}

// Deliver tells clients of the changes so far. Calling it after each operation
// gives a prefix one message for all of its keys that the operation changed, unless
// they are very many.
func (t *Table) Deliver() {
	if !t.undelivered.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deliver()
}

func (t *Table) deliver() {
	for _, ch := range t.due {
		t.tell(ch)
	}
	t.broadcasts.deliver()
	t.due, t.dueBytes = nil, 0
	t.undelivered.Store(false)
}

// InvalidateAll tells every client to drop everything.
func (t *Table) InvalidateAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.clients {
		c.Invalidate(nil)
	}
	t.forgetReaders()
}

// Size is what a Table holds. An item is one client's claim on one key.
type Size struct{ Clients, Keys, Items, Prefixes, Bytes int }

// Size returns what the table holds now.
func (t *Table) Size() Size {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Size{len(t.clients), len(t.readers), t.items, len(t.broadcasts.byPrefix), t.bytes}
}
