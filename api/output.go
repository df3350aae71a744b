package api

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// gatherBytes of replies are gathered into one write.
	gatherBytes = 64 << 10
	// throttleBytes waiting for a client put its further commands on hold.
	throttleBytes = 4 << 20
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
	stuckAt  int64 // one more than the outbox's progress when it was last waited for

	mu        sync.Mutex
	holding   bool
	held      []push
	heldBytes int
	anyHeld   atomic.Bool
}

type push struct {
	after int
	bytes []byte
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
func (c *conn) push(write func(*resp.Writer)) {
	w := resp.Writer{RESP3: c.resp3.Load()}
	write(&w)
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.heldBytes+c.outbox.Pending() > c.server.config.MaxPushBytes:
		c.overflow()
	case o.holding:
		o.held, o.heldBytes = append(o.held, push{c.run.req.Started(), w.Bytes()}), o.heldBytes+w.Len()
		o.anyHeld.Store(true)
	default:
		c.queue(w.Bytes())
	}
}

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
		o.gathered, o.heldBytes = append(o.gathered, o.held[0].bytes...), o.heldBytes-len(o.held[0].bytes)
		o.held[0], o.held = push{}, o.held[1:]
	}
	o.anyHeld.Store(len(o.held) > 0)
}

func (c *conn) emit(b []byte) {
	o := &c.out
	if len(o.gathered)+len(b) > gatherBytes {
		c.sendGathered()
	}
	if len(b) > gatherBytes {
		c.send(b)
	} else {
		o.gathered = append(o.gathered, b...)
	}
}

func (c *conn) sendGathered() {
	c.send(c.out.gathered)
	if c.out.gathered = c.out.gathered[:0]; cap(c.out.gathered) > 2*gatherBytes {
		c.out.gathered = nil
	}
}

func (c *conn) send(b []byte) {
	if c.outbox.Pending() > c.server.config.MaxReplyBytes {
		c.overflow()
		c.closing = true
		return
	}
	if len(b) > 0 {
		c.stats.BytesOut.Add(int64(len(b)))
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

// throttle waits while the client is far behind with its replies.
//
// Many clients send a whole pipeline before they read, so the commands of one that
// takes nothing are still received. Only when those fill a request's worth of
// memory do they run regardless, and replies pile up to their limit.
func (c *conn) throttle() {
	if c.outbox.Pending() > maxStrangerReplyBytes && c.isStranger() {
		c.overflow()
		c.closing = true
		return
	}
	if c.outbox.Pending() < min(throttleBytes, c.server.config.MaxReplyBytes/2) {
		return
	}
	drained := c.outbox.Drained()
	for progress := c.outbox.Progress() + 1; progress != c.out.stuckAt; progress = c.outbox.Progress() + 1 {
		c.out.stuckAt = progress
		select {
		case <-drained:
			return
		case <-time.After(stuckAfter):
		}
	}
	if c.in.Buffered() > c.in.Limit/2 { // topping that up would copy it for every run
		return
	}
	ended, stop := c.readAhead()
	select {
	case <-drained:
	case <-ended:
	}
	if full := stop(); !full {
		<-drained
	}
}

func (c *conn) overflow() {
	if c.gone.Store(true); c.socket.Close() == nil {
		c.server.stats.Overflows.Add(1)
		c.server.config.Logger.Warn("closed a client that is too far behind with its replies", "id", c.id, "addr", c.addr)
	}
}
