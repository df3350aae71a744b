package clients

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Bytes accounted to a client's watches, and to each of them beside its key's name. A key
// counts for every client that watches it, since a snapshot writes it for each.
const (
	watchSetBytes = 280
	watchBytes    = 108
)

// Watches records WATCH in the replicated state. That is exact, survives a
// change of leader, and costs unwatched keys nothing, unlike a version per key.
type Watches struct {
	byClient clientTable[WatchSet]
	byKey    [keyspace.Databases]shrinkingMap[string, *watchedKey]
	bytes    int64
}

// watchedKey counts a key's changes, so that one costs the same however many watch it.
type watchedKey struct {
	key          string
	changes      uint64
	db, watchers int32
}

// WatchSet is the watches of one client.
type WatchSet struct {
	keys  []*watchedKey
	seen  map[*watchedKey]uint64 // its changes when the watch began
	lost  bool                   // there was a change that seen does not show
	bytes int64
}

// NewWatches returns Watches without any client.
func NewWatches() *Watches { return &Watches{byClient: newClientTable[WatchSet]()} }

func watchSize(key []byte) int64 { return watchBytes + cost.Allocated(len(key)) }

func (set *WatchSet) has(k *watchedKey) bool {
	_, found := set.seen[k]
	return found
}

// Dirty reports whether a key has changed since its watch began.
func (set *WatchSet) Dirty() bool {
	for k, changes := range set.seen {
		if k.changes != changes {
			return true
		}
	}
	return set.lost
}

// Keys iterates over the databases and keys, in the order in which they were added.
func (set *WatchSet) Keys() iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for _, k := range set.keys {
			if !yield(int(k.db), k.key) {
				return
			}
		}
	}
}

// Of returns a client's set, or nil.
func (w *Watches) Of(who Client) *WatchSet { return w.byClient.get(who) }

// Growth returns the bytes accounted to set, which may be nil, and at most how many keys would add.
func (w *Watches) Growth(set *WatchSet, db int, keys [][]byte) (held, growth int64) {
	if set == nil {
		growth = watchSetBytes
	} else {
		held = set.bytes
	}
	for _, key := range keys {
		if set == nil || !set.has(w.byKey[db].m[string(key)]) {
			growth += watchSize(key)
		}
	}
	return held, growth
}

// Begin gives an empty set to a client that has none. It can be dirty from the start.
func (w *Watches) Begin(who Client, dirty bool) *WatchSet {
	set := &WatchSet{seen: map[*watchedKey]uint64{}, lost: dirty, bytes: watchSetBytes}
	w.byClient.set(who, set)
	w.bytes += watchSetBytes
	return set
}

// Add has set watch key, unless it does already.
func (w *Watches) Add(set *WatchSet, db int, key []byte) {
	k := w.byKey[db].m[string(key)]
	if k == nil {
		k = &watchedKey{key: string(key), db: int32(db)}
		w.byKey[db].set(k.key, k)
	}
	if !set.has(k) {
		set.keys, set.seen[k] = append(set.keys, k), k.changes
		k.watchers++
		set.bytes += watchSize(key)
		w.bytes += watchSize(key)
	}
}

// Changed makes every set that watches key dirty.
func (w *Watches) Changed(db int, key []byte) {
	if k := w.byKey[db].m[string(key)]; k != nil {
		k.changes++
	}
}

// Release forgets a client's set, if it has one.
func (w *Watches) Release(who Client) {
	set := w.byClient.take(who)
	if set == nil {
		return
	}
	w.bytes -= set.bytes
	for _, k := range set.keys {
		k.watchers--
		if k.watchers == 0 {
			w.byKey[k.db].remove(k.key)
		}
	}
}

// Freeze returns a function that writes the watches as they are now.
func (w *Watches) Freeze() func(*rdb.Writer) {
	type frozenSet struct {
		who   Client
		dirty bool
		keys  []*watchedKey // needs no copy: a set only grows, and a key keeps its name
	}
	sets := make([]frozenSet, 0, w.byClient.Len())
	for who, set := range w.byClient.all() {
		sets = append(sets, frozenSet{who, set.Dirty(), set.keys})
	}
	return func(out *rdb.Writer) {
		out.Len(uint64(len(sets)))
		for _, set := range sets {
			set.who.encode(out)
			encodeBool(out, set.dirty)
			out.Len(uint64(len(set.keys)))
			for _, k := range set.keys {
				out.Len(uint64(k.db))
				out.String(k.key)
			}
		}
	}
}

// Decode adds what Freeze wrote.
func (w *Watches) Decode(r *rdb.Reader) {
	codec.Repeat(r, func() {
		who := decodeClient(r)
		w.Release(who)
		set := w.Begin(who, r.Byte() != 0)
		codec.Repeat(r, func() { w.Add(set, decodeDB(r), r.Bytes()) })
	})
}
