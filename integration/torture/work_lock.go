package torture

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"
)

// lockTTL is short, so that holders can be paused beyond it.
const lockTTL = 300 * time.Millisecond

// locking has holders of one lock read a list's length and append it, under a
// guard but in separate commands. Two holders at once would repeat a number.
type locking struct {
	mutex, guarded string
	writes         ledger

	mu     sync.Mutex
	grants []result
}

func (w *locking) roles() []func(*client) { return []func(*client){w.contender} }

func (w *locking) contender(c *client) {
	owner := c.unique()
	grant := c.do("LOCK.ACQUIRE", w.mutex, owner, strconv.FormatInt(lockTTL.Milliseconds(), 10), "WAIT", "1000")
	if grant.outcome != acked || grant.reply.Null {
		return
	}
	w.mu.Lock()
	w.grants = append(w.grants, grant)
	w.mu.Unlock()
	defer c.do("LOCK.RELEASE", w.mutex, owner)

	length := c.do("LLEN", w.guarded)
	if length.outcome != acked {
		return
	}
	if c.dice.IntN(12) == 0 {
		time.Sleep(2 * lockTTL)
	}
	token := grant.reply.Text
	value := length.reply.Text + " " + token
	r := c.transact(cmd("RPUSH", w.guarded, value), cmd("LOCK.GUARD", w.mutex, token))
	if r.outcome == acked && r.reply.Null {
		r.outcome = refused
	}
	w.writes.add(value, r.outcome)
}

func (w *locking) check(c *client) {
	var lastToken int64
	for i, value := range c.insist("LRANGE", w.guarded, "0", "-1").reply.Strings() {
		var length, token int64
		if _, err := fmt.Sscan(value, &length, &token); err != nil || length != int64(i) || token <= lastToken {
			c.violated("lock: holders overlapped: write %d is %q, after token %d", i, value, lastToken)
		}
		lastToken = token
		w.writes.find(value)
	}
	if lastToken == 0 {
		c.violated("too few commands of the lock workload succeeded: no guarded write did")
	}
	w.writes.balance(c, "lock")

	slices.SortFunc(w.grants, func(a, b result) int { return cmp.Compare(a.reply.Int(), b.reply.Int()) })
	var lastSent time.Duration // of any request with a lower token
	for i, grant := range w.grants {
		if grant.ended < lastSent || i > 0 && grant.reply.Text == w.grants[i-1].reply.Text {
			c.violated("lock: token %v was granted twice, or before a lower one was asked for", grant.reply)
		}
		lastSent = max(lastSent, grant.sent)
	}
}
