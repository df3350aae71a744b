package api

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

var (
	errDropped  = errors.New("UNAVAILABLE this node lost touch with the cluster: the command took nothing, and is safe to retry")
	errStopping = errors.New("UNAVAILABLE this node is stopping: the command took nothing, and is safe to retry")
	errWakeLost = errors.New("UNCERTAIN this node caught up by snapshot: the command may have been served meanwhile")
	errDiverged = errors.New("UNCERTAIN this node's data differs from the majority's: the command may have been served meanwhile")
)

// quorumRecheck paces a command that stays blocked although the quorum counts as lost.
const quorumRecheck = 50 * time.Millisecond

// waiter is this node's end of a blocking command. The queue it waits in is
// replicated, so a change of leader does not concern it.
type waiter struct {
	conn    *conn
	ticket  uint64
	call    engine.Call
	tracked bool
	woken   chan wakeUp
	ended   atomic.Bool
}

type wakeUp struct {
	reply *resp.Writer
	err   error
}

// wake delivers the first outcome, and ignores any other.
func (w *waiter) wake(outcome wakeUp) {
	if !w.ended.Swap(true) {
		w.conn.out.holdPushes() // what follows from this must follow the reply
		w.woken <- outcome
	} else if outcome.reply != nil {
		outcome.reply.Release()
	}
}

// serve is wake for a reply from the state machine, which holds its lock.
func (w *waiter) serve(reply *resp.Writer) {
	var err error
	if reply.Peek() == '-' {
		err = errors.New(string(reply.Bytes()[1:]))
		w.conn.logRefusal(w.conn.user().Check(w.call.Cmd, w.call.Args)) // a retry has no tracer
	}
	if w.tracked {
		w.conn.trackKeys(w.call)
	}
	w.conn.account(w.call, w.conn.tracer.beforeBlocking, err)
	w.wake(wakeUp{reply: reply})
}

// blocked reports whether the state machine has queued the command.
func (w *waiter) blocked() bool { return w.conn.run.req.Blocked.Load() }

// isBlocked reports, to any goroutine, whether the client waits in a command.
func (c *conn) isBlocked() bool {
	w := c.waiter.Load()
	return c.stalled.Load() || w != nil && w.blocked() && !w.ended.Load()
}

func (c *conn) executeBlocking(cmd *engine.Command, route engine.Route, args [][]byte) {
	s, op := c.server, c.op(args)
	op.Ticket = s.lastID.Add(1)
	c.add(route, op)

	w := &waiter{
		conn: c, ticket: op.Ticket, call: engine.Call{Cmd: cmd, Args: args, DB: c.db},
		tracked: c.caching.tracksNext(), woken: make(chan wakeUp, 1),
	}
	c.show()
	c.waiter.Store(w)
	s.node.Listen(1)
	s.mu.Lock()
	s.waiters[op.Ticket] = w
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		delete(s.waiters, op.Ticket)
		s.mu.Unlock()
		c.waiter.Store(nil)
		s.node.Listen(-1)
	}()

	c.finishRunWith(func(reply *resp.Writer) {
		if w.blocked() {
			outcome := c.wait(w, op.Ticket)
			if reply = outcome.reply; outcome.err != nil {
				c.release(op.Ticket)
				if s.diverged() { // it cannot know that the command took nothing
					outcome.err = errDiverged
				}
				reply = c.failure(outcome.err, route == engine.Logged)
			}
			defer reply.Release()
		}
		if !c.silent {
			reply.Consume(reply.Len(), c.emitPiece)
		}
	})
}

// wait costs nothing until the command is served, times out, or has to be given up.
func (c *conn) wait(w *waiter, ticket uint64) wakeUp {
	c.flush()
	defer c.out.holdPushes()
	gone, stop := c.readAhead(&c.memory.urgent)
	defer func() {
		_ = stop() // the next read meets it again
		c.arrival = time.Now()
	}()
	for lost, again := c.server.node.QuorumLost(), (<-chan time.Time)(nil); ; {
		select {
		case outcome := <-w.woken:
			return outcome
		case <-again:
			lost = c.server.node.QuorumLost()
		case <-lost:
			if c.server.node.Overdue(c.replyDue()) {
				return w.giveUp()
			}
			lost, again = nil, time.After(quorumRecheck)
		case <-c.server.draining:
			return c.server.withdraw(ticket, w)
		case <-gone:
			if c.server.isDraining() {
				return c.server.withdraw(ticket, w)
			}
			c.closing = true
			c.kill()
			return w.giveUp()
		}
	}
}

// replyDue returns from when the blocked command counts as waiting for a quorum. A node that
// only lags will yet learn of an element that was popped for the command. Giving up would
// lose that, so there the command first has all of its own timeout.
func (c *conn) replyDue() time.Time {
	if !c.server.node.InTouch() {
		return c.arrival
	}
	return c.tracer.blockedUntil
}

// giveUp returns the outcome, if there is one by now.
func (w *waiter) giveUp() wakeUp {
	w.wake(wakeUp{err: raftnode.ErrUncertain})
	return <-w.woken
}

// withdraw takes a waiter out of its queue, and learns whether it was served first.
func (s *Server) withdraw(ticket uint64, w *waiter) wakeUp {
	if s.node.Write(fsm.Release(ticket), time.Now()) == nil {
		w.wake(wakeUp{err: errStopping})
	}
	return w.giveUp()
}
