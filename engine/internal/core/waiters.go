package core

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/tidwall/btree"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const waitersPart = "waiters"

// waiter is a blocked command. Once it is added, only its Progress changes.
type waiter struct {
	Wait
	who     Client
	db      int
	resp3   bool
	user    uint64
	arrival uint64
	place   uint64 // the arrival of the first of its name in line, or its own
}

// compareWaiters is the order of service, which a snapshot keeps.
func compareWaiters(a, b *waiter) int {
	return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.arrival, b.arrival))
}

func newWaiter(c *Ctx, ticket Client) *waiter {
	w := &waiter{Wait: *c.wait, who: ticket, db: c.DB, resp3: c.Op.RESP3, user: c.Op.User}
	if w.Args == nil {
		w.Args = c.Op.Args
	}
	w.Keys, w.Args = cloneArgs(w.Keys), cloneArgs(w.Args)
	return w
}

func cloneArgs(args [][]byte) [][]byte {
	clones := make([][]byte, len(args))
	for i, arg := range args {
		clones[i] = bytes.Clone(arg)
	}
	return clones
}

// waiters holds the blocked commands of the whole cluster.
type waiters struct {
	byClient   map[Client]*waiter
	byKey      [Databases]map[string]*btree.Map[uint64, *waiter] // by arrival
	lines      [Databases]map[string]*line                       // those with a Line, which are not in byKey
	byDeadline *btree.BTreeG[*waiter]
	untyped    int // waiters that a deletion concerns
	arrivals   uint64

	// Keys whose waiters are due another try. Empty between operations.
	ready   []dbKey
	isReady map[dbKey]bool
}

func newWaiters() Part {
	ws := &waiters{
		byClient: map[Client]*waiter{},
		isReady:  map[dbKey]bool{},
		byDeadline: newTree(func(a, b *waiter) bool {
			return a.Deadline < b.Deadline || a.Deadline == b.Deadline && compareWaiters(a, b) < 0
		}),
	}
	for db := range ws.byKey {
		ws.byKey[db] = map[string]*btree.Map[uint64, *waiter]{}
		ws.lines[db] = map[string]*line{}
	}
	return ws
}

func (ws *waiters) add(w *waiter) {
	ws.release(w.who)
	ws.arrivals++
	w.arrival, w.place = ws.arrivals, ws.arrivals
	ws.byClient[w.who] = w
	if w.Line != "" {
		ws.joinLine(w)
	} else {
		ws.joinQueues(w)
	}
	if w.Deadline != 0 {
		ws.byDeadline.Set(w)
	}
}

func (ws *waiters) joinQueues(w *waiter) {
	for _, key := range w.Keys {
		queue := ws.byKey[w.db][string(key)]
		if queue == nil {
			queue = new(btree.Map[uint64, *waiter])
			ws.byKey[w.db][string(key)] = queue
		}
		queue.Set(w.arrival, w)
	}
	if w.Type == "" {
		ws.untyped++
	}
}

func (ws *waiters) release(who Client) {
	w := ws.byClient[who]
	if w == nil {
		return
	}
	delete(ws.byClient, who)
	ws.byDeadline.Delete(w)
	if w.Line != "" {
		ws.leaveLine(w)
		return
	}
	for _, key := range w.Keys {
		if queue := ws.byKey[w.db][string(key)]; queue != nil {
			if queue.Delete(w.arrival); queue.Len() == 0 {
				delete(ws.byKey[w.db], string(key))
			}
		}
	}
	if w.Type == "" {
		ws.untyped--
	}
}

// after returns the first waiter on k that arrived after arrival, or nil.
func (ws *waiters) after(k dbKey, arrival uint64) (next *waiter) {
	if queue := ws.byKey[k.db][k.key]; queue != nil {
		queue.Ascend(arrival+1, func(_ uint64, w *waiter) bool {
			next = w
			return false
		})
	}
	return next
}

func (ws *waiters) signal(db int, key []byte) {
	if ws.byKey[db][string(key)] == nil && ws.lines[db][string(key)] == nil {
		return
	}
	if k := (dbKey{db, string(key)}); !ws.isReady[k] {
		ws.ready, ws.isReady[k] = append(ws.ready, k), true
	}
}

func (ws *waiters) signalIf(db int, changed func(key string) bool) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(ws.byKey[db])), maps.Keys(ws.lines[db]))
	slices.Sort(keys)
	for _, key := range keys {
		if changed(key) {
			ws.signal(db, View(key))
		}
	}
}

func (ws *waiters) nextReady() dbKey {
	k := ws.ready[0]
	ws.ready = ws.ready[1:]
	delete(ws.isReady, k)
	return k
}

func (ws *waiters) Freeze() func(*rdb.Writer) {
	all := make([]*waiter, 0, len(ws.byClient))
	for _, w := range ws.byClient {
		frozen := *w
		all = append(all, &frozen)
	}
	return func(out *rdb.Writer) {
		inOrder := slices.SortedFunc(slices.Values(all), compareWaiters)
		out.Len(uint64(len(inOrder)))
		for _, w := range inOrder {
			w.who.encode(out)
			out.Len(uint64(w.db))
			encodeBool(out, w.resp3)
			out.Len(w.user)
			out.String(w.Type)
			out.Millis(w.Deadline)
			out.String(w.Line)
			encodeBool(out, w.Replies)
			out.Len(w.Progress)
			for _, list := range [...][][]byte{w.Keys, w.Args} {
				out.Len(uint64(len(list)))
				for _, s := range list {
					out.Bytes(s)
				}
			}
		}
	}
}

func (ws *waiters) Load(_ *State, r *rdb.Reader) {
	Repeat(r, func() {
		w := &waiter{who: decodeClient(r), db: decodeDB(r), resp3: r.Byte() != 0, user: r.Len()}
		w.Type, w.Deadline = r.String(), r.Millis()
		w.Line, w.Replies, w.Progress = r.String(), r.Byte() != 0, r.Len()
		Repeat(r, func() { w.Keys = append(w.Keys, r.Bytes()) })
		Repeat(r, func() { w.Args = append(w.Args, r.Bytes()) })
		if len(w.Args) == 0 || w.Line != "" && len(w.Keys) != 1 {
			r.Fail(errors.New("malformed blocked command"))
			return
		}
		ws.add(w)
	})
}
