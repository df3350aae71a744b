package core

import "slices"

// queue is the waiters at one key that have the same Wait.Type and Interest. A key's
// queues are in an order that differs between replicas.
type queue struct {
	number   uint64
	keyType  string
	interest *Interest
	seats    int
	next     *queue

	// progress is Selection.Progress. It holds for the waiters that had arrived
	// when it was reached, and spares them a try just to note it.
	progress, upToArrival uint64
}

// seat is a waiter's place in a queue, by subject and then by arrival.
type seat struct {
	queue   *queue
	subject string
	arrival uint64
	waiter  *waiter
}

func (a seat) before(b seat) bool {
	switch {
	case a.queue != b.queue:
		return a.queue.number < b.queue.number
	case a.subject != b.subject:
		return a.subject < b.subject
	}
	return a.arrival < b.arrival
}

func (w *waiter) seatAt(keyIndex int, q *queue) seat {
	at := seat{queue: q, arrival: w.arrival, waiter: w}
	if w.interest != nil {
		at.subject = Text(w.subjects[keyIndex])
	}
	return at
}

// seatFrom returns the first seat of from's queue that is not before it.
func (ws *waiters) seatFrom(from seat) (first seat, found bool) {
	ws.seats.Ascend(from, func(at seat) bool {
		first = at
		return false
	})
	return first, first.queue == from.queue
}

// queueOf returns the queue that w belongs in at key, or nil.
func (ws *waiters) queueOf(w *waiter, key []byte) *queue {
	q := ws.byKey[w.db].m[string(key)]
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
func (w *waiter) queuedKeys() [][]byte {
	if w.Line != "" {
		return w.Keys[1:]
	}
	return w.Keys
}

func (ws *waiters) joinQueues(table *Table, w *waiter) {
	w.interest, w.subjects = nil, nil
	if cmd, err := table.Lookup(w.Args); err == nil && cmd.Interest != nil && !table.triesEveryWaiter() {
		w.interest, w.subjects = cmd.Interest, make([][]byte, len(w.Keys))
		w.interest.Subjects(w.Args, w.subjects)
	}
	for i, key := range w.queuedKeys() {
		q := ws.queueOf(w, key)
		if q == nil {
			ws.queuesMade++
			q = &queue{number: ws.queuesMade, keyType: w.Type, interest: w.interest, progress: w.Progress, next: ws.byKey[w.db].m[string(key)]}
			ws.byKey[w.db].set(string(key), q)
			ws.untypedKeys += q.countUntyped() - q.next.countUntyped()
		}
		_, repeated := ws.seats.Set(w.seatAt(i, q))
		if !repeated {
			q.seats++
		}
	}
}

func (ws *waiters) leaveQueues(w *waiter) {
	for i, key := range w.queuedKeys() {
		q := ws.queueOf(w, key)
		if q == nil { // it names the key twice
			continue
		}
		_, found := ws.seats.Delete(w.seatAt(i, q))
		if found {
			q.seats--
		}
		if q.seats == 0 {
			ws.removeQueue(dbKey{w.db, string(key)}, q)
		}
	}
}

func (ws *waiters) removeQueue(k dbKey, q *queue) {
	first := ws.byKey[k.db].m[k.key]
	ws.untypedKeys -= first.countUntyped()
	link := &first
	for *link != q {
		link = &(*link).next
	}
	*link = q.next
	ws.untypedKeys += first.countUntyped()
	if first == nil {
		ws.byKey[k.db].remove(k.key)
	} else {
		ws.byKey[k.db].set(k.key, first)
	}
}

// progressOf returns w's Progress, with what its queue has made on its behalf.
func (ws *waiters) progressOf(w *waiter) uint64 {
	if w.interest != nil && len(w.Keys) == 1 {
		if q := ws.queueOf(w, w.Keys[0]); w.arrival <= q.upToArrival {
			return max(w.Progress, q.progress)
		}
	}
	return w.Progress
}

// requeue puts the waiters in the queues that they have at table's level.
func (ws *waiters) requeue(table *Table) {
	var queued []*waiter
	for _, w := range ws.byClient.all() {
		if w.Line == "" {
			w.Progress = ws.progressOf(w)
			ws.leaveQueues(w)
			queued = append(queued, w)
		}
	}
	slices.SortFunc(queued, compareWaiters)
	for _, w := range queued {
		ws.joinQueues(table, w)
	}
}
