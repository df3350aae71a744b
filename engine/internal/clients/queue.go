package clients

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Interest sorts the waiters of one command by subject, such as a consumer group, so that
// a change of a key can pass over those that it cannot serve. It must be comparable.
// Waiters without one share a subject.
type Interest interface {
	// Subjects fills in the subject for each of Wait.Keys, given Wait.Args.
	Subjects(args, subjects [][]byte)
	// Selects reports whether the subjects to try are picked; see Round.Select.
	Selects() bool
}

// queue is the waiters at one key that have the same Wait.Type and Interest. A key's
// queues are in an order that differs between replicas.
type queue struct {
	number   uint64
	keyType  string
	interest Interest
	members  int
	next     *queue

	// progress is Selection.Progress. It holds for the waiters that had arrived
	// when it was reached, and spares them a try just to note it.
	progress, upToArrival uint64
}

func (q *queue) selects() bool { return q.interest != nil && q.interest.Selects() }

// member is a waiter in one queue. They are ordered by queue, subject and arrival.
type member struct {
	queue   *queue
	subject string
	arrival uint64
	waiter  *Waiter
}

func (a member) before(b member) bool {
	switch {
	case a.queue != b.queue:
		return a.queue.number < b.queue.number
	case a.subject != b.subject:
		return a.subject < b.subject
	}
	return a.arrival < b.arrival
}

func (w *Waiter) memberOf(q *queue, keyIndex int) member {
	m := member{queue: q, arrival: w.arrival, waiter: w}
	if w.interest != nil {
		m.subject = nocopy.String(w.subjects[keyIndex])
	}
	return m
}

// seek returns the first member of from's queue that is not before from.
func (ws *Waiters) seek(from member) (first member, found bool) {
	ws.members.Ascend(from, func(m member) bool {
		first = m
		return false
	})
	return first, first.queue == from.queue
}

// queueOf returns the queue that w belongs in at key, or nil.
func (ws *Waiters) queueOf(w *Waiter, key []byte) *queue {
	q := ws.queues[w.DB].m[string(key)]
	for q != nil && (q.keyType != w.Type || q.interest != w.interest) {
		q = q.next
	}
	return q
}

// countUntyped returns 1 if q or a later queue of its key has no keyType, and else 0.
func (q *queue) countUntyped() int {
	for ; q != nil; q = q.next {
		if q.keyType == "" {
			return 1
		}
	}
	return 0
}

// queuedKeys returns the keys at which w is in a queue, rather than in line.
func (w *Waiter) queuedKeys() [][]byte {
	if w.Line != "" {
		return w.Keys[1:]
	}
	return w.Keys
}

func (ws *Waiters) joinQueues(w *Waiter, interest Interest) {
	w.interest, w.subjects = interest, nil
	if interest != nil {
		w.subjects = make([][]byte, len(w.Keys))
		interest.Subjects(w.Args, w.subjects)
	}
	for i, key := range w.queuedKeys() {
		q := ws.queueOf(w, key)
		if q == nil {
			ws.queuesMade++
			q = &queue{number: ws.queuesMade, keyType: w.Type, interest: interest, progress: w.Progress, next: ws.queues[w.DB].m[string(key)]}
			ws.queues[w.DB].set(string(key), q)
			ws.untypedKeys += q.countUntyped() - q.next.countUntyped()
		}
		_, repeated := ws.members.Set(w.memberOf(q, i))
		if !repeated {
			q.members++
		}
	}
}

func (ws *Waiters) leaveQueues(w *Waiter) {
	for i, key := range w.queuedKeys() {
		q := ws.queueOf(w, key)
		if q == nil { // it names the key twice
			continue
		}
		_, found := ws.members.Delete(w.memberOf(q, i))
		if found {
			q.members--
		}
		if q.members == 0 {
			ws.removeQueue(Key{w.DB, string(key)}, q)
		}
	}
}

func (ws *Waiters) removeQueue(k Key, q *queue) {
	first := ws.queues[k.DB].m[k.Name]
	ws.untypedKeys -= first.countUntyped()
	link := &first
	for *link != q {
		link = &(*link).next
	}
	*link = q.next
	ws.untypedKeys += first.countUntyped()
	if first == nil {
		ws.queues[k.DB].remove(k.Name)
	} else {
		ws.queues[k.DB].set(k.Name, first)
	}
}

// ProgressOf returns w's Progress, with what a Selection has advanced on its behalf.
func (ws *Waiters) ProgressOf(w *Waiter) uint64 {
	if w.interest != nil && len(w.Keys) == 1 {
		if q := ws.queueOf(w, w.Keys[0]); w.arrival <= q.upToArrival {
			return max(w.Progress, q.progress)
		}
	}
	return w.Progress
}

// Requeue gives each waiter that is not in a line the Interest that interestOf now returns for it.
func (ws *Waiters) Requeue(interestOf func(args [][]byte) Interest) {
	var queued []*Waiter
	for _, w := range ws.byClient.all() {
		if w.Line == "" {
			w.Progress = ws.ProgressOf(w)
			ws.leaveQueues(w)
			queued = append(queued, w)
		}
	}
	slices.SortFunc(queued, compareWaiters)
	for _, w := range queued {
		ws.joinQueues(w, interestOf(w.Args))
	}
}
