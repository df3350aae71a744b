package core

import "github.com/redoubt-kv/redoubt/engine/rdb"

const watchesPart = "watches"

// Bytes accounted to a client's watches, and to each of them beside its key's name. A key
// counts for every client that watches it, since a snapshot writes it for each.
const (
	watchSetBytes = 280
	watchBytes    = 108
)

// watches records WATCH in the replicated state. That is exact, survives a
// change of leader, and costs unwatched keys nothing, unlike a version per key.
type watches struct {
	byClient clientTable[watchSet]
	byKey    [Databases]shrinkingMap[string, *watchedKey]
	bytes    int64
}

// watchedKey counts a key's changes, so that one costs the same however many watch it.
type watchedKey struct {
	key          string
	changes      uint64
	db, watchers int32
}

type watchSet struct {
	keys  []*watchedKey
	seen  map[*watchedKey]uint64 // its changes when the watch began
	lost  bool                   // there was a change that seen does not show
	bytes int64
}

type dbKey struct {
	db  int
	key string
}

func newWatches() Part { return &watches{byClient: newClientTable[watchSet]()} }

func watchSize(key []byte) int64 { return watchBytes + Allocated(len(key)) }

func (set *watchSet) has(k *watchedKey) bool {
	_, found := set.seen[k]
	return found
}

func (set *watchSet) dirty() bool {
	for k, changes := range set.seen {
		if k.changes != changes {
			return true
		}
	}
	return set.lost
}

func (w *watches) begin(who Client, lost bool) *watchSet {
	set := &watchSet{seen: map[*watchedKey]uint64{}, lost: lost, bytes: watchSetBytes}
	w.byClient.set(who, set)
	w.bytes += watchSetBytes
	return set
}

func (w *watches) add(set *watchSet, db int, key []byte) {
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

func (w *watches) touch(db int, key []byte) {
	if k := w.byKey[db].m[string(key)]; k != nil {
		k.changes++
	}
}

func (w *watches) release(who Client) {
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

// WatchKeys adds keys to the watches of the operation's ticket. If there is no room for
// them it drops the earlier ones too, which makes the transaction fail.
func (c *Ctx) WatchKeys(keys [][]byte) error {
	who := Client{c.origin, c.Op.Ticket}
	set := c.watches.byClient.get(who)
	var held, growth int64
	if set == nil {
		growth = watchSetBytes
	} else {
		held = set.bytes
	}
	for _, key := range keys {
		c.Charge(3 * keySteps(len(key))) // Visit would refuse without dropping
		if set == nil || !set.has(c.watches.byKey[c.DB].m[string(key)]) {
			growth += watchSize(key)
		}
	}
	if err := c.admit(heldWatches, held, growth); err != nil {
		c.watches.release(who)
		return err
	}
	if set == nil {
		set = c.watches.begin(who, c.Op.Watching)
	}
	for _, key := range keys {
		c.Peek(key) // a key that expired earlier is not a later change
		c.watches.add(set, c.DB, key)
	}
	return nil
}

// EndWatch forgets the ticket's watches and reports whether they all held.
func (c *Ctx) EndWatch() bool {
	who := Client{c.origin, c.Op.Ticket}
	set := c.watches.byClient.get(who)
	if set == nil {
		return false
	}
	for _, k := range set.keys {
		c.Charge(2 * keySteps(len(k.key)))
		c.InDB(int(k.db), func() { c.Peek(View(k.key)) })
	}
	c.watches.release(who)
	return !set.dirty()
}

func (w *watches) Freeze() func(*rdb.Writer) {
	type frozenSet struct {
		who   Client
		dirty bool
		keys  []*watchedKey // needs no copy: a set only grows, and a key keeps its name
	}
	sets := make([]frozenSet, 0, w.byClient.Len())
	for who, set := range w.byClient.all() {
		sets = append(sets, frozenSet{who, set.dirty(), set.keys})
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

func (w *watches) Load(_ *State, r *rdb.Reader) {
	Repeat(r, func() {
		who := decodeClient(r)
		w.release(who)
		set := w.begin(who, r.Byte() != 0)
		Repeat(r, func() { w.add(set, decodeDB(r), r.Bytes()) })
	})
}
