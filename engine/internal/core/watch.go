package core

import "github.com/redoubt-kv/redoubt/engine/rdb"

const watchesPart = "watches"

// watches records WATCH in the replicated state. That is exact, survives a
// change of leader, and costs unwatched keys nothing, unlike a version per key.
type watches struct {
	byClient map[Client]*watchSet
	byKey    [Databases]roster
}

type watchSet struct {
	keys  []dbKey
	dirty bool
}

type dbKey struct {
	db  int
	key string
}

func newWatches() Part {
	w := &watches{byClient: map[Client]*watchSet{}}
	for db := range w.byKey {
		w.byKey[db] = roster{}
	}
	return w
}

func (w *watches) add(who Client, k dbKey) {
	if w.byKey[k.db].add(k.key, who) {
		set := w.byClient[who]
		set.keys = append(set.keys, k)
	}
}

func (w *watches) touch(db int, key []byte) {
	for who := range w.byKey[db][string(key)] {
		w.byClient[who].dirty = true
	}
}

func (w *watches) touchIf(db int, changed func(key string) bool) {
	for key := range w.byKey[db] {
		if changed(key) {
			w.touch(db, View(key))
		}
	}
}

func (w *watches) release(who Client) {
	if set := w.byClient[who]; set != nil {
		for _, k := range set.keys {
			w.byKey[k.db].remove(k.key, who)
		}
		delete(w.byClient, who)
	}
}

// Watch adds key to the watches of the operation's ticket.
func (c *Ctx) Watch(key []byte) {
	c.Peek(key) // a key that expired earlier is not a later change
	who := Client{c.origin, c.Op.Ticket}
	if c.watches.byClient[who] == nil {
		c.watches.byClient[who] = &watchSet{dirty: c.Op.Watching}
	}
	c.watches.add(who, dbKey{c.DB, string(key)})
}

// EndWatch forgets the ticket's watches and reports whether they all held.
func (c *Ctx) EndWatch() bool {
	who := Client{c.origin, c.Op.Ticket}
	set := c.watches.byClient[who]
	if set == nil {
		return false
	}
	for _, k := range set.keys {
		c.InDB(k.db, func() { c.Peek(View(k.key)) })
	}
	c.watches.release(who)
	return !set.dirty
}

func (w *watches) Freeze() func(*rdb.Writer) {
	return EncodeNow(func(out *rdb.Writer) {
		out.Len(uint64(len(w.byClient)))
		for _, who := range sortedClients(w.byClient) {
			set := w.byClient[who]
			who.encode(out)
			encodeBool(out, set.dirty)
			out.Len(uint64(len(set.keys)))
			for _, k := range set.keys {
				out.Len(uint64(k.db))
				out.String(k.key)
			}
		}
	})
}

func (w *watches) Load(_ *State, r *rdb.Reader) {
	Repeat(r, func() {
		who := decodeClient(r)
		w.release(who)
		w.byClient[who] = &watchSet{dirty: r.Byte() != 0}
		Repeat(r, func() { w.add(who, dbKey{decodeDB(r), r.String()}) })
	})
}
