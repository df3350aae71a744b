package workload

import (
	"fmt"
	"sync"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// usualOwner is the name under which most grants are made, through every node.
const usualOwner = "w"

// fencing has one owner name take a lock again and again, while releases and extensions of its
// earlier grants keep coming. Nothing expires, so a grant ends only by a release with its token.
type fencing struct {
	lock string

	mu sync.Mutex
	knowledge
	// released has the tokens for which a release has been sent.
	released map[int64]bool
	// guests has the other owners, which each ask once. The value is what
	// knowledge.answered became with the guest's answer, or 0 while it may wait.
	guests map[string]int
}

// knowledge is what replies have shown of the lock.
type knowledge struct {
	newest int64 // token that has been seen
	over   int64 // no token up to this one holds
	// answered counts the guests whose wait is known to have ended.
	answered int
}

func newFencing(tag string) *fencing {
	return &fencing{lock: tag + "job", released: map[int64]bool{}, guests: map[string]int{}}
}

func (w *fencing) Roles() []func(Client) { return []func(Client){w.contender, w.observer} }

// known returns what a command that is sent from now on must agree with.
func (w *fencing) known() knowledge {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.knowledge
}

func (w *fencing) contender(c Client) {
	owner := usualOwner
	if c.IntN(3) == 0 {
		w.mu.Lock()
		owner = fmt.Sprint("guest-", len(w.guests))
		w.guests[owner] = 0
		w.mu.Unlock()
	}
	before := w.known()
	r := c.Do(cmd("LOCK.ACQUIRE", w.lock, owner, lastingMillis, "WAIT", blockMillis))
	if r.Outcome != Acked {
		return
	}
	if owner != usualOwner {
		w.mu.Lock()
		w.answered++
		w.guests[owner] = w.answered
		w.mu.Unlock()
	}
	if r.Reply.Null {
		return
	}
	token := r.Reply.Int()
	w.sawHolder(c, before, token)
	switch late := before.over; {
	case late == 0 || c.IntN(3) == 0:
		w.extend(c, owner, token, lastingMillis)
	case c.IntN(2) == 0:
		w.extend(c, owner, late, "1")
	default:
		w.release(c, owner, late)
	}
	if c.IntN(4) != 0 { // else others wait, until an observer releases it
		w.release(c, owner, token)
	}
}

func (w *fencing) extend(c Client, owner string, token int64, ttlMillis string) {
	before := w.known()
	r := c.Do(cmd("LOCK.EXTEND", w.lock, owner, ttlMillis, "TOKEN", decimal(token)))
	switch {
	case r.Outcome != Acked:
	case r.Reply.Int() == 0:
		w.sawOver(c, token)
	case token <= before.over:
		c.Violated("token: a late LOCK.EXTEND with %d has changed a newer grant", token)
	}
}

func (w *fencing) release(c Client, owner string, token int64) {
	w.mu.Lock()
	before := w.knowledge
	w.released[token] = true
	w.mu.Unlock()
	r := c.Do(cmd("LOCK.RELEASE", w.lock, owner, "TOKEN", decimal(token)))
	if r.Outcome != Acked {
		return
	}
	if r.Reply.Int() == 1 && token <= before.over {
		c.Violated("token: a late LOCK.RELEASE with %d has freed a newer grant", token)
	}
	w.sawOver(c, token)
}

// observer also frees the lock of holders that have left it, or never heard that they have it.
func (w *fencing) observer(c Client) {
	before := w.known()
	var holder []cluster.Reply // its owner and token
	var r Result
	if c.IntN(2) == 0 {
		r = c.Do(cmd("LOCK.OBSERVE", w.lock, decimal(pick(c, 0, before.newest)), "BLOCK", blockMillis))
		holder = r.Reply.Elems
	} else {
		r = c.Do(cmd("LOCK.INFO", w.lock, "WAITERS"))
		w.checkQueue(c, before, r.Reply)
		for _, h := range field(r.Reply, "holders").Elems {
			holder = h.Elems
		}
	}
	switch {
	case r.Outcome != Acked:
	case holder == nil:
		w.sawOver(c, before.newest)
	default:
		w.sawHolder(c, before, holder[1].Int())
		if holder[1].Int() == before.newest {
			w.release(c, holder[0].Text, before.newest)
		}
	}
}

// checkQueue wants LOCK.INFO to name as many waiters as it counts, and only such as may be waiting.
func (w *fencing) checkQueue(c Client, before knowledge, info cluster.Reply) {
	queue := field(info, "queue").Strings()
	if int64(len(queue)) != field(info, "waiters").Int() {
		c.Violated("token: the queue is not as long as the count of waiters: %v", info)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, owner := range queue {
		answered, asked := w.guests[owner]
		if owner != usualOwner && (!asked || answered != 0 && answered <= before.answered) {
			c.Violated("token: the queue has %s, which does not wait: %v", owner, info)
		}
	}
}

// sawHolder notes that a command found the lock held with token.
func (w *fencing) sawHolder(c Client, before knowledge, token int64) {
	if token < before.newest || token <= before.over {
		c.Violated("token: the lock went back to %d, after %d was seen and %d was over", token, before.newest, before.over)
	}
	if token > before.newest {
		w.sawOver(c, before.newest)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.newest = max(w.newest, token)
}

// sawOver notes that a token which did hold the lock no longer does. 0 is no token.
func (w *fencing) sawOver(c Client, token int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if token != 0 && !w.released[token] {
		c.Violated("token: the grant %d has ended, though nobody released it", token)
	}
	w.over = max(w.over, token)
}

// Check wants the lock to change hands once more.
func (w *fencing) Check(c Client) {
	last := w.known().newest
	settle(c, "token", func() error {
		w.observer(c)
		w.contender(c)
		if w.known().newest == last {
			return fmt.Errorf("the healed cluster grants nothing after %d", last)
		}
		return nil
	})
}
