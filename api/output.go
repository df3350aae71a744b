package api

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// gatherBytes of replies are gathered into one write.
	gatherBytes = 64 << 10
	// throttleBytes waiting for a client put its further commands on hold, or
	// crowdedThrottleBytes while the node is short of memory for its clients.
	throttleBytes, crowdedThrottleBytes = 4 << 20, 8 << 10
	// maxStrangerReplyBytes may wait for a client that has not logged in.
	maxStrangerReplyBytes = 1 << 20
	// A client that takes nothing for stuckAfter is thought to be still sending.
	stuckAfter = 200 * time.Millisecond
)

// output orders a connection's replies and the messages pushed to it.
//
// While commands are being handled, pushes are held back, each marked with how
// many operations of the run had begun. It goes out after those replies and
// before the next: the order of the log.
type output struct {
	gathered []byte
	taken    int64     // the outbox's progress when it was last waited for
	takenAt  time.Time // when that was first seen

	mu        sync.Mutex
	holding   bool
	held      []push
	heldBytes int
	anyHeld   atomic.Bool
}

// push is a message, or a part of one: its own bytes, and then a shared block if there is one.
type push struct {
	after int
	bytes []byte
	block *budget.Block
}

// heldPushBytes is what holding a push takes beside its bytes.
const heldPushBytes = 64

func (p *push) len() int {
	if p.block == nil {
		return len(p.bytes)
	}
	return len(p.bytes) + len(p.block.Text)
}

func (o *output) holdPushes() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holding = true
}

// rebasePushes puts the held pushes before the whole of the next run.
func (o *output) rebasePushes() {
	for i := range o.held {
		o.held[i].after = 0
	}
}

// push sends a message from any goroutine, without waiting. A client that has let
// too much pile up is disconnected.
func (c *conn) push(write func(*resp.Writer)) { c.pushWithin(c.server.config.MaxPushBytes, write) }

// pushWithin is push with another limit on what may have piled up.
func (c *conn) pushWithin(limit int, write func(*resp.Writer)) {
	if c.memory.Closed() {
		return
	}
	var message pushWriter
	message.conn, message.RESP3, message.Sharer = c, c.resp3.Load(), &message
	write(&message.Writer)
	if message.lost || !c.deliver(limit, message.parts, push{bytes: message.Bytes()[message.passed:]}) || !c.withinBudget() {
		c.overflow()
	}
}

// pushWriter takes a message whose long texts are shared with other connections.
type pushWriter struct {
	resp.Writer
	conn   *conn
	parts  []push
	passed int  // the bytes that parts cover
	lost   bool // there was no memory for a text
}

// Share implements resp.Sharer.
func (w *pushWriter) Share(text *resp.Shared) {
	block, copied := text.Copy.(*budget.Block)
	if copied {
		w.conn.memory.Hold(block)
	} else if block = w.conn.memory.NewBlock(text.Text); block == nil {
		w.lost = true
		return
	}
	text.Copy = block
	w.parts, w.passed = append(w.parts, push{bytes: w.Bytes()[w.passed:], block: block}), w.Len()
}

// deliver queues or holds the parts of a message, unless too much has piled up.
func (c *conn) deliver(limit int, parts []push, last push) bool {
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.heldBytes+c.outbox.Pending() > limit {
		return false
	}
	for _, part := range parts {
		c.deliverPart(part)
	}
	c.deliverPart(last)
	return true
}

func (c *conn) deliverPart(p push) {
	o := &c.out
	if !o.holding {
		c.queuePush(p)
		return
	}
	c.memory.Add(cap(p.bytes) + heldPushBytes)
	p.after = c.run.req.Started()
	o.held, o.heldBytes = append(o.held, p), o.heldBytes+p.len()
	o.anyHeld.Store(true)
}

func (c *conn) queuePush(p push) {
	c.queue(p.bytes)
	if p.block != nil {
		c.stats.BytesOut.Add(int64(len(p.block.Text)))
		c.outbox.QueueBlock(p.block)
	}
}

// withinBudget reports whether the connection may hold what it was charged without asking.
func (c *conn) withinBudget() bool { return !c.server.budget.Crowded() || c.memory.Demand(0) }

// emitPushes passes on the pushes that follow the first n replies of the run.
func (c *conn) emitPushes(n int) {
	if o := &c.out; o.anyHeld.Load() {
		o.mu.Lock()
		defer o.mu.Unlock()
		c.gatherPushes(n)
	}
}

func (c *conn) gatherPushes(n int) {
	o := &c.out
	for len(o.held) > 0 && o.held[0].after <= n {
		p := o.held[0]
		o.held[0], o.held, o.heldBytes = push{}, o.held[1:], o.heldBytes-p.len()
		if p.block == nil && len(o.gathered)+len(p.bytes) <= gatherBytes {
			c.gather(p.bytes)
		} else {
			c.queue(o.gathered)
			o.gathered = o.gathered[:0]
			c.queuePush(p)
		}
		c.memory.Add(-cap(p.bytes) - heldPushBytes)
	}
	if len(o.held) == 0 {
		o.held = nil
	}
	o.anyHeld.Store(len(o.held) > 0)
}

func (c *conn) gather(b []byte) {
	o := &c.out
	before := cap(o.gathered)
	o.gathered = append(o.gathered, b...)
	if more := cap(o.gathered) - before; more > 0 {
		c.memory.Add(more)
		c.memory.scratch += more
	}
}

func (c *conn) emit(b []byte) { c.emitPiece(b, false) }

// emitPiece passes on a part of the replies. If it is owned, nobody else will touch it again.
func (c *conn) emitPiece(b []byte, owned bool) {
	if len(c.out.gathered)+len(b) > gatherBytes {
		c.sendGathered()
	}
	if len(b) > gatherBytes {
		c.send(b, owned)
	} else {
		c.gather(b)
	}
}

func (c *conn) sendGathered() {
	c.send(c.out.gathered, false)
	c.out.gathered = c.out.gathered[:0]
}

func (c *conn) send(b []byte, owned bool) {
	if len(b) == 0 {
		return
	}
	c.stats.BytesOut.Add(int64(len(b)))
	if owned {
		c.outbox.Adopt(b)
	} else {
		c.outbox.Send(b)
	}
}

func (c *conn) queue(b []byte) {
	if len(b) > 0 {
		c.stats.BytesOut.Add(int64(len(b)))
		c.outbox.Queue(b)
	}
}

// flush sends everything so far, and lets pushes through from now on.
func (c *conn) flush() {
	o := &c.out
	c.show()
	c.sendGathered()
	o.mu.Lock()
	defer o.mu.Unlock()
	if w := c.waiter.Load(); w != nil && w.ended.Load() {
		return // its reply comes first
	}
	c.gatherPushes(math.MaxInt)
	c.queue(o.gathered)
	o.gathered, o.holding = o.gathered[:0], false
}

// throttle waits while the client is far behind with its replies, and closes it if they
// have piled up beyond their limits.
func (c *conn) throttle() {
	pending := c.outbox.Pending()
	if pending > maxStrangerReplyBytes && c.isStranger() || c.memory.Closed() {
		c.giveUpOnClient()
		return
	}
	if pending < crowdedThrottleBytes || pending < min(throttleBytes, c.server.config.MaxReplyBytes/2) && !c.server.budget.Crowded() {
		return
	}
	if !c.awaitClient() && (c.outbox.Pending() > c.server.config.MaxReplyBytes || !c.withinBudget()) {
		c.giveUpOnClient()
	}
}

// awaitClient waits until the client has taken its replies, and reports whether it has.
//
// Many clients send a whole pipeline before they read, so the commands of one that
// takes nothing are still received. Only when those fill a request's worth of memory, or
// there is none for them for long, do they run regardless, and replies pile up to their limit.
func (c *conn) awaitClient() bool {
	for !c.drainsUnlessStuck(stuckAfter) {
		if c.in.Buffered() > c.in.MaxBytes()/2 { // topping that up would copy it for every run
			return false
		}
		drained := c.outbox.Drained()
		ended, stop := c.readAhead(&c.memory.ahead)
		select {
		case <-drained:
		case <-ended:
		}
		switch err := stop(); {
		case err == nil:
			return false
		case !errors.Is(err, request.ErrNoMemory):
			<-drained
			return true
		case time.Since(c.out.takenAt) >= flushPatience:
			return false
		case c.drainsWithin(stuckAfter):
			return true
		}
	}
	return true
}

// drainsUnlessStuck waits until the client has taken its replies, or nothing for that long.
func (c *conn) drainsUnlessStuck(patience time.Duration) bool {
	for o := &c.out; ; {
		if taken := c.outbox.Progress(); taken != o.taken || o.takenAt.IsZero() {
			o.taken, o.takenAt = taken, time.Now()
		}
		if time.Since(o.takenAt) >= patience {
			return c.outbox.Pending() == 0
		}
		if c.drainsWithin(stuckAfter) {
			return true
		}
	}
}

func (c *conn) drainsWithin(d time.Duration) bool {
	select {
	case <-c.outbox.Drained():
		return true
	case <-time.After(d):
		return false
	}
}

func (c *conn) giveUpOnClient() {
	c.overflow()
	c.closing = true
}

func (c *conn) overflow() {
	if c.kill() {
		c.server.stats.Overflows.Add(1)
		c.server.config.Logger.Warn("closed a client that is too far behind with its replies", "id", c.id, "addr", c.addr)
	}
}
