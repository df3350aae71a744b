// Package output puts a connection's replies and the messages pushed to it in the order of
// the log, and sends them without waiting for the client.
//
// While commands are being handled, pushes are held back, each marked with how many operations
// of the run had begun. A push goes out after those replies and before the next. So an
// invalidation never overtakes the value that it concerns.
//
// The methods in push.go are for any goroutine, the state machine's included. All others are
// for the connection's own. Output.mu is taken after the state machine's lock, and before
// those of packages outbox and budget. Nothing else is locked, or waited for, while it is held.
package output

import (
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/outbox"
)

// gatherBytes of replies are gathered into one write.
const gatherBytes = 64 << 10

// How those who produce output treat a client that is slow to take it.
const (
	// BacklogBytes waiting for a client are a reason to produce no more for now, or
	// CrowdedBacklogBytes while the node is short of memory for its clients.
	BacklogBytes        = 4 << 20
	CrowdedBacklogBytes = 8 << 10
	// A client that takes nothing for StuckAfter is thought to be still sending. After Patience,
	// nothing waits for it any more.
	StuckAfter = 200 * time.Millisecond
	Patience   = 10 * time.Second
)

// Run is the request whose replies the pushes are placed among.
type Run interface {
	// Started returns, to any goroutine, how many of its operations have begun.
	Started() int
	// Reset empties it.
	Reset()
}

// Config describes a connection's sending side.
type Config struct {
	Socket  net.Conn
	Run     Run
	Budget  *budget.Budget
	Account *budget.Account
	// BytesOut counts what is sent.
	BytesOut *atomic.Int64
	// MaxPushBytes may wait for the client when Push adds another message.
	MaxPushBytes int
	// Overflow closes the connection, which has lost a message. It is called without Output.mu.
	Overflow func()
}

// Output is a connection's sending side.
type Output struct {
	config Config
	outbox *outbox.Outbox
	resp3  atomic.Bool

	gathered []byte
	taken    int64     // the outbox's progress when it was last waited for
	takenAt  time.Time // when that was first seen

	mu        sync.Mutex
	holding   bool
	pinned    bool // see HoldForReply
	held      []push
	heldBytes int
	anyHeld   atomic.Bool // spares each reply the lock
}

// New returns an output that speaks RESP2 and lets pushes through.
func New(config Config) *Output {
	return &Output{config: config, outbox: outbox.New(config.Socket, config.Account)}
}

// SetRESP3 chooses the protocol of later pushes.
func (o *Output) SetRESP3(on bool) { o.resp3.Store(on) }

// HoldPushes holds pushes back until the next Flush.
func (o *Output) HoldPushes() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.holding = true
}

// ReplyEmitted ends HoldForReply. Pushes stay held until the next Flush.
func (o *Output) ReplyEmitted() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.pinned = false
}

// Emit passes on a part of the replies. If it is owned, nobody else will touch it again.
func (o *Output) Emit(b []byte, owned bool) {
	if len(o.gathered)+len(b) > gatherBytes {
		o.SendEmitted()
	}
	if len(b) > gatherBytes {
		o.send(b, owned)
	} else {
		o.gather(b)
	}
}

// EmitPushes passes on the held pushes that follow the first n replies of the run.
func (o *Output) EmitPushes(n int) {
	if o.anyHeld.Load() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.gatherPushes(n)
	}
}

// ResetRun empties the run, and puts the pushes that are still held before the whole of the next.
func (o *Output) ResetRun() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.config.Run.Reset() // under the lock, as pushes are placed by its progress
	for i := range o.held {
		o.held[i].after = 0
	}
}

// SendEmitted sends what was emitted so far. Held pushes stay held.
func (o *Output) SendEmitted() {
	o.send(o.gathered, false)
	o.gathered = o.gathered[:0]
}

// Flush sends everything so far, and lets pushes through from now on.
func (o *Output) Flush() {
	o.SendEmitted()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pinned {
		return
	}
	o.gatherPushes(math.MaxInt)
	o.queueGathered()
	o.holding = false
}

// Stream sends bytes that are no reply, such as a backup, and that the statistics leave out.
// taken is closed once the client has them, or Broken holds.
func (o *Output) Stream(b []byte) (taken <-chan struct{}) {
	o.outbox.Send(b)
	return o.outbox.Drained()
}

// Broken reports whether a write to the socket has failed.
func (o *Output) Broken() bool { return o.outbox.Broken() }

// SpareBytes returns the memory that is kept for gathering replies, and that Trim frees.
func (o *Output) SpareBytes() int { return cap(o.gathered) }

// Trim frees the memory for gathering, with whatever was not sent.
func (o *Output) Trim() {
	o.config.Account.Add(-cap(o.gathered))
	o.gathered = nil
}

// LastTaken returns when a call of this method first saw the client's present progress.
func (o *Output) LastTaken() time.Time {
	if taken := o.outbox.Progress(); taken != o.taken || o.takenAt.IsZero() {
		o.taken, o.takenAt = taken, time.Now()
	}
	return o.takenAt
}

// DrainsWithin waits up to d for the client to take all that was sent, and reports whether it has.
func (o *Output) DrainsWithin(d time.Duration) bool {
	select {
	case <-o.outbox.Drained():
		return true
	case <-time.After(d):
		return false
	}
}

// gatherPushes needs o.mu.
func (o *Output) gatherPushes(n int) {
	for len(o.held) > 0 && o.held[0].after <= n {
		p := o.held[0]
		o.held[0], o.held, o.heldBytes = push{}, o.held[1:], o.heldBytes-p.len()
		if p.block == nil && len(o.gathered)+len(p.bytes) <= gatherBytes {
			o.gather(p.bytes)
		} else {
			o.queueGathered()
			o.queuePush(p)
		}
		o.config.Account.Add(-cap(p.bytes) - heldPushBytes)
	}
	if len(o.held) == 0 {
		o.held = nil
	}
	o.anyHeld.Store(len(o.held) > 0)
}

func (o *Output) gather(b []byte) {
	before := cap(o.gathered)
	o.gathered = append(o.gathered, b...)
	if more := cap(o.gathered) - before; more > 0 {
		o.config.Account.Add(more)
	}
}

// queueGathered is SendEmitted without the system call, which must not be made under o.mu.
func (o *Output) queueGathered() {
	o.queue(o.gathered)
	o.gathered = o.gathered[:0]
}

func (o *Output) send(b []byte, owned bool) {
	if len(b) == 0 {
		return
	}
	o.config.BytesOut.Add(int64(len(b)))
	if owned {
		o.outbox.Adopt(b)
	} else {
		o.outbox.Send(b)
	}
}
