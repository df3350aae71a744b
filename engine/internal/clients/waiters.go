package clients

import (
	"cmp"
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Wait is what a blocked command waits for.
type Wait struct {
	Keys [][]byte
	// Type is the type a key must have to be worth another try. If empty, every
	// change is, deletion included.
	Type     string
	Deadline int64 // Unix milliseconds, or 0; then the reply is a null array
	// Args is the command to try again, if not the original.
	Args [][]byte
	// Line, if not empty, is the name under which the command stands in line at
	// its first key. Only the first in line is tried again: when the key changes,
	// and when the one before it leaves. Commands of one name share a place. A change
	// of a further key has the command tried out of its turn, so that it can give up.
	Line string
	// Replies has the command run once more when its time is up, to give a reply
	// of its own. It cannot block again then.
	Replies bool
	// Progress is the command's own note for its next try. It is all that blocking again changes.
	Progress uint64
}

// Bytes accounted to a blocked command, to each of its arguments, and to each key's place in a queue.
const (
	waiterBytes     = 260
	waiterArgBytes  = 24
	awaitedKeyBytes = 200
)

func (w *Wait) bytes() int64 {
	bytes := waiterBytes + cost.Allocated(len(w.Line))
	for _, arg := range w.Args {
		bytes += waiterArgBytes + cost.Allocated(len(arg))
	}
	for _, key := range w.Keys {
		bytes += awaitedKeyBytes + 2*cost.Allocated(len(key))
	}
	return bytes
}

// Steps is the price of adding, trying or removing a waiter, beside what its command takes.
func (w *Wait) Steps() int64 {
	const stepsEach, stepsPerKey = 60, 16
	steps := stepsEach + stepsPerKey*int64(len(w.Keys))
	for _, arg := range w.Args {
		steps += cost.PackedSteps + int64(len(arg)/cost.BytesPerStep)
	}
	return steps
}

// Waiter is a blocked command, with what it takes to run it again. Once it is
// added, the caller may change only its Progress.
type Waiter struct {
	Wait
	Who   Client
	DB    int
	RESP3 bool
	User  uint64

	arrival uint64
	place   uint64 // the arrival of the first of its name in line, or its own

	// These follow from Args and the feature level.
	interest Interest
	subjects [][]byte // for each key, if it has an interest
}

// compareWaiters is the order of service, which a snapshot keeps.
func compareWaiters(a, b *Waiter) int {
	return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.arrival, b.arrival))
}

// Key is a key in a database.
type Key struct {
	DB   int
	Name string
}

// Waiters holds the blocked commands. At each of its keys a waiter is either in a queue,
// from which a change may serve several, or in a line, of which only the first is tried.
type Waiters struct {
	byClient    clientTable[Waiter]
	byDeadline  *btree.Tree[*Waiter]
	queues      [keyspace.Databases]shrinkingMap[string, *queue] // the first of the key's queues
	members     *btree.Tree[member]                              // of all queues
	lines       [keyspace.Databases]shrinkingMap[string, *line]
	arrivals    uint64
	queuesMade  uint64
	untypedKeys int // keys whose deletion concerns a waiter
	bytes       int64

	// Keys whose waiters are due another try. Empty between operations.
	ready   []Key
	isReady shrinkingMap[Key, bool]
}

// NewWaiters returns Waiters without any.
func NewWaiters() *Waiters {
	return &Waiters{
		byClient: newClientTable[Waiter](),
		members:  btree.New(member.before),
		byDeadline: btree.New(func(a, b *Waiter) bool {
			return a.Deadline < b.Deadline || a.Deadline == b.Deadline && compareWaiters(a, b) < 0
		}),
	}
}

// Len returns the number of waiters.
func (ws *Waiters) Len() int { return ws.byClient.Len() }

// Of returns the waiter with that ticket, or nil.
func (ws *Waiters) Of(who Client) *Waiter { return ws.byClient.get(who) }

// Earliest returns the waiter with the earliest deadline, or nil.
func (ws *Waiters) Earliest() *Waiter {
	w, _ := ws.byDeadline.Min()
	return w
}

// QueuedKeys returns how many keys have a queue, and for how many of them a deletion would concern a waiter.
func (ws *Waiters) QueuedKeys() (keys, evenDeleted int) {
	for _, queues := range ws.queues {
		keys += len(queues.m)
	}
	return keys, ws.untypedKeys
}

// Growth returns the bytes that a waiter for w in database db would add.
func (ws *Waiters) Growth(db int, w *Wait) int64 {
	bytes := w.bytes()
	if w.Line != "" && ws.LineLen(db, w.Keys[0]) == 0 {
		bytes += lineSize(w.Keys[0])
	}
	return bytes
}

// Add takes over w, with its keys and arguments, in place of any waiter with the
// same ticket. interest may be nil.
func (ws *Waiters) Add(w *Waiter, interest Interest) {
	ws.Release(w.Who)
	ws.arrivals++
	w.arrival, w.place = ws.arrivals, ws.arrivals
	ws.byClient.set(w.Who, w)
	ws.bytes += w.bytes()
	if w.Line != "" {
		ws.joinLine(w)
	}
	ws.joinQueues(w, interest)
	if w.Deadline != 0 {
		ws.byDeadline.Set(w)
	}
}

// Release forgets the waiter with that ticket, if there is one. If it leaves others in line, their key is ready.
func (ws *Waiters) Release(who Client) {
	w := ws.byClient.take(who)
	if w == nil {
		return
	}
	ws.bytes -= w.bytes()
	ws.byDeadline.Delete(w)
	if w.Line != "" {
		ws.leaveLine(w)
	}
	ws.leaveQueues(w)
}

// Signal makes key ready, if anyone waits for it.
func (ws *Waiters) Signal(db int, key []byte) {
	if ws.queues[db].m[string(key)] == nil && ws.lines[db].m[string(key)] == nil {
		return
	}
	if k := (Key{db, string(key)}); !ws.isReady.m[k] {
		ws.ready = append(ws.ready, k)
		ws.isReady.set(k, true)
	}
}

// HasReady reports whether the waiters of any key are due another try.
func (ws *Waiters) HasReady() bool { return len(ws.ready) > 0 }

// TakeReady returns the key that has been ready longest. There must be one.
func (ws *Waiters) TakeReady() Key {
	k := ws.ready[0]
	ws.ready = ws.ready[1:]
	ws.isReady.remove(k)
	return k
}

// Freeze returns a function that writes the waiters as they are now.
func (ws *Waiters) Freeze() func(*rdb.Writer) {
	all := make([]*Waiter, 0, ws.byClient.Len())
	for _, w := range ws.byClient.all() {
		frozen := *w
		frozen.Progress = ws.ProgressOf(w)
		all = append(all, &frozen)
	}
	return func(out *rdb.Writer) {
		inOrder := slices.SortedFunc(slices.Values(all), compareWaiters)
		out.Len(uint64(len(inOrder)))
		for _, w := range inOrder {
			w.Who.encode(out)
			out.Len(uint64(w.DB))
			encodeBool(out, w.RESP3)
			out.Len(w.User)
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

// Decode adds what Freeze wrote. interestOf returns the Interest of a command, or nil.
func (ws *Waiters) Decode(r *rdb.Reader, interestOf func(args [][]byte) Interest) {
	codec.Repeat(r, func() {
		w := &Waiter{Who: decodeClient(r), DB: decodeDB(r), RESP3: r.Byte() != 0, User: r.Len()}
		w.Type, w.Deadline = r.String(), r.Millis()
		w.Line, w.Replies, w.Progress = r.String(), r.Byte() != 0, r.Len()
		codec.Repeat(r, func() { w.Keys = append(w.Keys, r.Bytes()) })
		codec.Repeat(r, func() { w.Args = append(w.Args, r.Bytes()) })
		if len(w.Args) == 0 || w.Line != "" && len(w.Keys) == 0 {
			r.Fail(errors.New("malformed blocked command"))
			return
		}
		ws.Add(w, interestOf(w.Args))
	})
}
