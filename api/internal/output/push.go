package output

import (
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// heldPushBytes is what holding a push takes beside its bytes.
const heldPushBytes = 64

// push is a message, or a part of one: its own bytes, and then a shared block if there is one.
type push struct {
	after int // how many replies of the run precede it
	bytes []byte
	block *budget.Block
}

func (p *push) len() int {
	if p.block == nil {
		return len(p.bytes)
	}
	return len(p.bytes) + len(p.block.Text)
}

// RESP3 reports whether the connection speaks it.
func (o *Output) RESP3() bool { return o.resp3.Load() }

// Push sends a message without waiting. A client that has let too much pile up is disconnected.
func (o *Output) Push(write func(*resp.Writer)) { o.PushWithin(o.config.MaxPushBytes, write) }

// PushWithin is Push with another limit on what may have piled up.
func (o *Output) PushWithin(limit int, write func(*resp.Writer)) {
	if o.config.Account.Closed() {
		return
	}
	message := pushWriter{account: o.config.Account}
	message.RESP3, message.Sharer = o.RESP3(), &message
	write(&message.Writer)
	if message.lost {
		o.config.Overflow()
		return
	}
	delivered := o.deliver(limit, message.parts, push{bytes: message.Bytes()[message.passed:]})
	if !delivered {
		o.config.Overflow()
		return
	}
	affordable := o.SettleMemory()
	if !affordable {
		o.config.Overflow()
	}
}

// HoldForReply holds pushes back until ReplyEmitted, even through a Flush. It is for the moment
// at which a blocked command gets its reply, since what follows from that must follow the reply.
func (o *Output) HoldForReply() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holding, o.pinned = true, true
}

// SettleMemory asks the budget for what output was charged without asking, which may close
// other connections. It reports whether the connection may keep it.
func (o *Output) SettleMemory() bool {
	return !o.config.Budget.Crowded() || o.config.Account.Demand(0)
}

// Pending returns the bytes that were sent and that the client has yet to take.
func (o *Output) Pending() int { return o.outbox.Pending() }

// Backlog is Pending with the pushes that are held.
func (o *Output) Backlog() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.heldBytes + o.outbox.Pending()
}

// AnyHeld reports whether pushes wait for a reply to go first.
func (o *Output) AnyHeld() bool { return o.anyHeld.Load() }

// Drained returns a channel that is closed once nothing is Pending, or the connection broke.
func (o *Output) Drained() <-chan struct{} { return o.outbox.Drained() }

// deliver queues or holds the parts of a message, unless too much has piled up.
func (o *Output) deliver(limit int, parts []push, last push) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.heldBytes+o.outbox.Pending() > limit {
		return false
	}
	for _, part := range parts {
		o.deliverPart(part)
	}
	o.deliverPart(last)
	return true
}

func (o *Output) deliverPart(p push) {
	if !o.holding {
		o.queuePush(p)
		return
	}
	o.config.Account.Add(cap(p.bytes) + heldPushBytes)
	p.after = o.config.Run.Started()
	o.held, o.heldBytes = append(o.held, p), o.heldBytes+p.len()
	o.anyHeld.Store(true)
}

func (o *Output) queuePush(p push) {
	o.queue(p.bytes)
	if p.block != nil {
		o.config.BytesOut.Add(int64(len(p.block.Text)))
		o.outbox.QueueBlock(p.block)
	}
}

func (o *Output) queue(b []byte) {
	if len(b) > 0 {
		o.config.BytesOut.Add(int64(len(b)))
		o.outbox.Queue(b)
	}
}

// pushWriter takes a message whose long texts are shared with other connections.
type pushWriter struct {
	resp.Writer
	account *budget.Account
	parts   []push
	passed  int  // the bytes that parts cover
	lost    bool // there was no memory for a text
}

// Share implements resp.Sharer. The first connection to get a text makes the block that all hold.
func (w *pushWriter) Share(text *resp.Shared) {
	block, copied := text.Copy.(*budget.Block)
	if copied {
		w.account.Hold(block)
	} else {
		block = w.account.NewBlock(text.Text)
	}
	if block == nil {
		w.lost = true
		return
	}
	text.Copy = block
	w.parts, w.passed = append(w.parts, push{bytes: w.Bytes()[w.passed:], block: block}), w.Len()
}
