package torture

import (
	"strconv"
	"sync"
	"sync/atomic"
)

// stream has a consumer group share a stream. Each entry is delivered once, and
// stays pending until it is acknowledged, even if its reply was lost.
type stream struct {
	key     string
	entries ledger
	created atomic.Bool

	mu        sync.Mutex
	delivered map[string]string  // the value at each ID
	acks      map[string]outcome // by ID
}

// createGroup is safe to repeat.
const createGroup = "redis.pcall('XGROUP', 'CREATE', KEYS[1], 'group', '0', 'MKSTREAM') return 1"

func (w *stream) roles() []func(*client) {
	w.delivered, w.acks = map[string]string{}, map[string]outcome{}
	return []func(*client){w.producer, w.consumer}
}

func (w *stream) producer(c *client) {
	if c.dice.IntN(2) == 0 {
		w.entries.produce(c, c.depth(), func(value string) []string { return cmd("XADD", w.key, "*", "v", value) })
	}
}

func (w *stream) consumer(c *client) {
	if !w.created.Load() {
		if c.do("EVAL", createGroup, "1", w.key).outcome != acked {
			return
		}
		w.created.Store(true)
	}
	r := c.do("XREADGROUP", "GROUP", "group", strconv.Itoa(c.id), "COUNT", strconv.Itoa(maxBurst*c.lanes()), "BLOCK", "500", "STREAMS", w.key, ">")
	if len(r.reply.Elems) == 0 {
		return
	}
	var ids []string
	w.mu.Lock()
	for _, entry := range r.reply.Elems[0].Elems[1].Elems {
		id := entry.Elems[0].Text
		if _, again := w.delivered[id]; again {
			c.violated("stream: %s was doubled: delivered twice", id)
		}
		ids, w.delivered[id] = append(ids, id), entry.Elems[1].Elems[1].Text
	}
	w.mu.Unlock()
	ack := c.do(append(cmd("XACK", w.key, "group"), ids...)...)
	if ack.outcome == acked && ack.reply.Int() != int64(len(ids)) {
		c.violated("stream: only %v of %v were pending after their delivery", ack.reply, ids)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, id := range ids {
		w.acks[id] = ack.outcome
	}
}

func (w *stream) check(c *client) {
	// Once the rest is delivered, every entry is pending or was acknowledged.
	c.insist("XREADGROUP", "GROUP", "group", "last", "STREAMS", w.key, ">")
	pending := map[string]bool{}
	for _, entry := range c.insist("XPENDING", w.key, "group", "-", "+", "1000000").reply.Elems {
		pending[entry.Elems[0].Text] = true
	}
	for _, entry := range c.insist("XRANGE", w.key, "-", "+").reply.Elems {
		id, value := entry.Elems[0].Text, entry.Elems[1].Elems[1].Text
		w.entries.find(value)
		if ack := w.acks[id]; ack != open && pending[id] == (ack == acked) {
			c.violated("stream: %s has pending=%v and acknowledged=%v", id, pending[id], ack == acked)
		}
		if w.delivered[id] == value {
			delete(w.delivered, id)
		}
	}
	for id, value := range w.delivered {
		c.violated("stream: %s was lost after its delivery with %s", id, value)
	}
	w.entries.balance(c, "stream")
}
