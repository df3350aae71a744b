// Package blocking is a node's end of the commands that wait for a key, such as BLPOP.
//
// The queue that a command waits in is replicated, so a change of leader does not concern it.
// Here a Waiter only carries the reply from the state machine's goroutine to the connection's.
// It ends exactly once: served, or given up with an error that says whether it may have taken
// an element.
//
// Waiters is safe for concurrent use, but for ReplyWriter and Serve, which are the state
// machine's. It never touches a connection's own state. Waiters.mu is taken after the state
// machine's lock, and is held while a waiter is served, so none is served after Remove.
package blocking

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Why a wait is given up.
var (
	ErrDropped  = errors.New("UNAVAILABLE this node lost touch with the cluster: the command took nothing, and is safe to retry")
	ErrWakeLost = errors.New("UNCERTAIN this node caught up by snapshot: the command may have been served meanwhile")
	ErrDiverged = errors.New("UNCERTAIN this node's data differs from the majority's: the command may have been served meanwhile")
	errStopping = errors.New("UNAVAILABLE this node is stopping: the command took nothing, and is safe to retry")
)

// quorumRecheck paces a command that stays blocked although the quorum counts as lost.
const quorumRecheck = 50 * time.Millisecond

// Command is what the state machine's goroutine needs of a command that may block. All of it
// has to be safe for concurrent use.
type Command struct {
	Ticket uint64
	// Backend is the group that it waits in.
	Backend backend.Backend
	// Queued is set by the state machine once the command waits.
	Queued *atomic.Bool
	Out    *output.Output
	// Meter pays for the reply. It must not wait.
	Meter resp.Meter
	// Served is called under the state machine's lock, with the reply if that is an error.
	Served func(err error)
}

// Outcome is how a wait ended: with a reply, which the receiver releases, or with an error.
type Outcome struct {
	Reply *resp.Writer
	Err   error
}

// Waiter is a command that may block.
type Waiter struct {
	Command
	ended   atomic.Bool
	outcome chan Outcome
}

// IsWaiting reports, to any goroutine, whether the command is queued and has no outcome yet.
func (w *Waiter) IsWaiting() bool { return w.Queued.Load() && !w.ended.Load() }

// end delivers the first outcome, and ignores any other.
func (w *Waiter) end(outcome Outcome) {
	first := w.ended.CompareAndSwap(false, true)
	if first {
		w.Out.HoldForReply()
		w.outcome <- outcome
	} else if outcome.Reply != nil {
		outcome.Reply.Release()
	}
}

// Interruptions are the reasons to stop waiting, other than a lost quorum.
type Interruptions struct {
	// Draining is closed when the server stops, and Left when the client has gone.
	Draining, Left <-chan struct{}
}

// Wait returns the outcome of a command that is queued, and whether its client has gone. It
// costs nothing meanwhile. timeout is when the command's own is over.
func (w *Waiter) Wait(b backend.Backend, arrival, timeout time.Time, stop Interruptions) (outcome Outcome, left bool) {
	lost := b.QuorumLost()
	var recheck <-chan time.Time
	for {
		select {
		case outcome := <-w.outcome:
			return outcome, false
		case <-recheck:
			lost = b.QuorumLost()
		case <-lost:
			if b.WaitOverdue(arrival, timeout) {
				return w.giveUp(), false
			}
			lost, recheck = nil, time.After(quorumRecheck)
		case <-stop.Draining:
			return w.withdraw(b), false
		case <-stop.Left:
			select {
			case <-stop.Draining: // which is what ended the client's input
				return w.withdraw(b), false
			default:
				return w.giveUp(), true
			}
		}
	}
}

// giveUp returns the outcome, if there is one by now.
func (w *Waiter) giveUp() Outcome {
	w.end(Outcome{Err: backend.ErrUncertain})
	return <-w.outcome
}

// withdraw takes the command out of its queue, and so learns whether it was served first.
func (w *Waiter) withdraw(b backend.Backend) Outcome {
	err := backend.WriteAll(b, fsm.Release(w.Ticket), time.Now())
	if err == nil {
		w.end(Outcome{Err: errStopping})
	}
	return w.giveUp()
}

// Waiters is all of a node's in one group.
type Waiters struct {
	maxReplyBytes int
	reply         resp.Writer // where the state machine writes the next one

	mu       sync.RWMutex
	byTicket map[uint64]*Waiter
}

// NewWaiters returns an empty set whose replies are bounded by maxReplyBytes.
func NewWaiters(maxReplyBytes int) *Waiters {
	return &Waiters{maxReplyBytes: maxReplyBytes, byTicket: map[uint64]*Waiter{}}
}

// Add comes before the command is sent, and Remove after its reply has been emitted.
func (ws *Waiters) Add(cmd Command) *Waiter {
	w := &Waiter{Command: cmd, outcome: make(chan Outcome, 1)}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.byTicket[cmd.Ticket] = w
	return w
}

// Remove forgets a waiter, and lets pushes follow its reply.
func (ws *Waiters) Remove(w *Waiter) {
	ws.mu.Lock()
	delete(ws.byTicket, w.Ticket)
	ws.mu.Unlock()
	w.Out.ReplyEmitted()
}

// ReplyWriter implements engine.ReplyKeeper.
func (ws *Waiters) ReplyWriter(ticket uint64) *resp.Writer {
	ws.reply.Release() // an attempt that did not end the wait may have written
	ws.reply = resp.Writer{Limit: ws.maxReplyBytes, Discard: true}
	ws.mu.RLock()
	defer ws.mu.RUnlock()
	if w := ws.byTicket[ticket]; w != nil {
		ws.reply.Meter, ws.reply.Discard = w.Meter, false
	}
	return &ws.reply
}

// Serve ends a wait with the reply that was written to the last ReplyWriter.
func (ws *Waiters) Serve(ticket uint64) {
	ws.mu.RLock()
	defer ws.mu.RUnlock()
	w := ws.byTicket[ticket]
	if w == nil {
		return
	}
	reply := ws.reply
	ws.reply = resp.Writer{}
	var err error
	if reply.Peek() == '-' {
		err = errors.New(string(reply.Bytes()[1:]))
	}
	w.Served(err)
	w.end(Outcome{Reply: &reply})
}

// Interrupt ends with err every wait that is queued, but those that spared names. It may be nil.
func (ws *Waiters) Interrupt(err error, spared func(ticket uint64) bool) {
	ws.mu.RLock()
	defer ws.mu.RUnlock()
	for ticket, w := range ws.byTicket {
		if w.Queued.Load() && (spared == nil || !spared(ticket)) {
			w.end(Outcome{Err: err})
		}
	}
}
