package core

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const waitersPart = "waiters"

// waiter is a blocked command. Once it is added, only its Progress changes, and
// its queues with the feature level.
type waiter struct {
	Wait
	who     Client
	db      int
	resp3   bool
	user    uint64
	arrival uint64
	place   uint64 // the arrival of the first of its name in line, or its own

	// These follow from Args and the feature level.
	interest *Interest
	subjects [][]byte // for each key, if it has an interest
}

// compareWaiters is the order of service, which a snapshot keeps.
func compareWaiters(a, b *waiter) int {
	return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.arrival, b.arrival))
}

func newWaiter(c *Ctx, ticket Client) *waiter {
	w := &waiter{Wait: *c.wait, who: ticket, db: c.DB, resp3: c.Op.RESP3, user: c.Op.User}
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

// Bytes accounted to a blocked command, to each of its arguments, and to each key's place in a queue.
const (
	waiterBytes     = 260
	waiterArgBytes  = 24
	awaitedKeyBytes = 200
)

func waitBytes(w *Wait) int64 {
	bytes := waiterBytes + Allocated(len(w.Line))
	for _, arg := range w.Args {
		bytes += waiterArgBytes + Allocated(len(arg))
	}
	for _, key := range w.Keys {
		bytes += awaitedKeyBytes + 2*Allocated(len(key))
	}
	return bytes
}

// steps is the price of adding, trying or removing a waiter, beside what its handler draws.
func (w *Wait) steps() int64 {
	const stepsEach, stepsPerKey = 60, 16
	steps := stepsEach + stepsPerKey*int64(len(w.Keys))
	for _, arg := range w.Args {
		steps += PackedSteps + int64(len(arg)/BytesPerStep)
	}
	return steps
}

// waiters holds the blocked commands of the whole cluster.
type waiters struct {
	byClient    clientTable[waiter]
	byKey       [Databases]shrinkingMap[string, *queue] // the first of the key's queues
	seats       *btree.Tree[seat]                       // of all queues
	lines       [Databases]shrinkingMap[string, *line]  // those with a Line, which are in no queue at that key
	byDeadline  *btree.Tree[*waiter]
	arrivals    uint64
	queuesMade  uint64
	untypedKeys int // keys whose deletion concerns a waiter
	bytes       int64

	// Keys whose waiters are due another try. Empty between operations.
	ready   []dbKey
	isReady shrinkingMap[dbKey, bool]
}

func newWaiters() Part {
	return &waiters{
		byClient: newClientTable[waiter](),
		seats:    btree.New(seat.before),
		byDeadline: btree.New(func(a, b *waiter) bool {
			return a.Deadline < b.Deadline || a.Deadline == b.Deadline && compareWaiters(a, b) < 0
		}),
	}
}

func (ws *waiters) add(table *Table, w *waiter) {
	ws.release(w.who)
	ws.arrivals++
	w.arrival, w.place = ws.arrivals, ws.arrivals
	ws.byClient.set(w.who, w)
	ws.bytes += waitBytes(&w.Wait)
	if w.Line != "" {
		ws.joinLine(w)
	}
	ws.joinQueues(table, w)
	if w.Deadline != 0 {
		ws.byDeadline.Set(w)
	}
}

func (ws *waiters) release(who Client) {
	w := ws.byClient.take(who)
	if w == nil {
		return
	}
	ws.bytes -= waitBytes(&w.Wait)
	ws.byDeadline.Delete(w)
	if w.Line != "" {
		ws.leaveLine(w)
	}
	ws.leaveQueues(w)
}

// signalSteps is the price of putting a key among the ready ones, in order.
const signalSteps = 20

func (ws *waiters) signal(db int, key []byte) {
	if ws.byKey[db].m[string(key)] == nil && ws.lines[db].m[string(key)] == nil {
		return
	}
	if k := (dbKey{db, string(key)}); !ws.isReady.m[k] {
		ws.ready = append(ws.ready, k)
		ws.isReady.set(k, true)
	}
}

func (ws *waiters) nextReady() dbKey {
	k := ws.ready[0]
	ws.ready = ws.ready[1:]
	ws.isReady.remove(k)
	return k
}

func (ws *waiters) Freeze() func(*rdb.Writer) {
	all := make([]*waiter, 0, ws.byClient.Len())
	for _, w := range ws.byClient.all() {
		frozen := *w
		frozen.Progress = ws.progressOf(w)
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

func (ws *waiters) Load(s *State, r *rdb.Reader) {
	Repeat(r, func() {
		w := &waiter{who: decodeClient(r), db: decodeDB(r), resp3: r.Byte() != 0, user: r.Len()}
		w.Type, w.Deadline = r.String(), r.Millis()
		w.Line, w.Replies, w.Progress = r.String(), r.Byte() != 0, r.Len()
		Repeat(r, func() { w.Keys = append(w.Keys, r.Bytes()) })
		Repeat(r, func() { w.Args = append(w.Args, r.Bytes()) })
		if len(w.Args) == 0 || w.Line != "" && len(w.Keys) == 0 {
			r.Fail(errors.New("malformed blocked command"))
			return
		}
		ws.add(s.Table, w)
	})
}
