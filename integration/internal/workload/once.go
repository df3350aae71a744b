package workload

import (
	"fmt"
	"slices"
	"sync"
)

const (
	pushScript = "return redis.call('RPUSH', KEYS[1], ARGV[1])"
	// openRequests are being sent at a time.
	openRequests = 3
)

// repeating sends each request under ONCE until it has been answered twice. Any node's
// client may send it, also while another still waits for a node that is frozen or cut off.
type repeating struct {
	tag string
	// list is the counter: its length is the count, and its elements say who was counted.
	list string

	mu           sync.Mutex
	all, pending []*request
}

type request struct {
	name    string
	command []string
	answers int
	place   int64 // as the first answer gave it
}

func (w *repeating) Roles() []func(Client) {
	return []func(Client){func(c Client) { w.send(c, w.next(c)) }}
}

func (w *repeating) next(c Client) *request {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pending) < openRequests {
		name := fmt.Sprint(w.tag, "once-", len(w.all))
		call := pick(c, cmd("RPUSH", w.list, name), cmd("EVAL", pushScript, "1", w.list, name))
		q := &request{name: name, command: append(cmd("ONCE", name, lastingMillis), call...)}
		w.all, w.pending = append(w.all, q), append(w.pending, q)
	}
	return pick(c, w.pending...)
}

func (w *repeating) send(c Client, q *request) Result {
	r := c.Do(q.command)
	if r.Outcome != Acked {
		return r
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	q.answers++
	if q.answers == 1 {
		q.place = r.Reply.Int()
		return r
	}
	if r.Reply.Int() != q.place {
		c.Violated("once: %s was answered with %d, and then with %v", q.name, q.place, r.Reply)
	}
	w.pending = slices.DeleteFunc(w.pending, func(other *request) bool { return other == q })
	return r
}

func (w *repeating) Check(c Client) {
	// The first request's record has been through the most snapshots and restarts.
	for _, q := range slices.Concat(w.pending, w.all[:min(1, len(w.all))]) {
		insist(c, "once", func() Result { return w.send(c, q) })
	}
	applied := insist(c, "once", func() Result { return c.Do(cmd("LRANGE", w.list, "0", "-1")) }).Strings()
	if len(applied) != len(w.all) {
		c.Violated("once: %d requests were applied %d times", len(w.all), len(applied))
		return
	}
	for _, q := range w.all {
		if q.place < 1 || q.place > int64(len(applied)) || applied[q.place-1] != q.name {
			c.Violated("once: %s was answered with %d, which is not its place", q.name, q.place)
		}
	}
}
