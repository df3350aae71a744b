package conn

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// executeBlocking ends the run with a command that may wait for a key, and returns once that
// has its reply.
func (c *Conn) executeBlocking(cmd *engine.Command, how pipeline.Operation, args [][]byte) {
	h, client := c.Hub, c.Client
	group, waiters := c.backendOf(how.Group), h.Waiters(how.Group)
	ticket := h.Clients.NewID()
	op := c.add(args, nil, how)
	op.Ticket = ticket

	var trackedIn *tracking.Table
	if c.Tracking.TracksNext() {
		trackedIn = h.Tracking
	}
	c.Publish() // so that CLIENT LIST names the command once it shows the client as blocked
	group.Listen(1)
	w := waiters.Add(blocking.Command{
		Ticket: ticket, Backend: group, Queued: &c.request.Blocked, Out: client.Out,
		Meter:  &budget.Meter{Account: client.Account, Ask: (*budget.Account).Demand},
		Served: c.tracer.WhenServed(engine.Call{Cmd: cmd, Args: args, DB: c.db}, trackedIn),
	})
	client.Waiter.Store(w)
	defer func() {
		waiters.Remove(w)
		client.Waiter.Store(nil)
		group.Listen(-1)
	}()

	c.finishRunWith(func(reply *resp.Writer) {
		if w.Queued.Load() {
			reply = c.awaitReply(w, how)
			defer reply.Release()
		}
		if !c.Pipeline.Muting.Now {
			reply.Consume(reply.Len(), client.Out.Emit)
		}
	})
}

// awaitReply returns the reply of a command that has blocked, or the error for which it is given up.
func (c *Conn) awaitReply(w *blocking.Waiter, how pipeline.Operation) *resp.Writer {
	c.flush()
	ended, stop := c.In.ReadAhead((*budget.Account).Demand)
	interruptions := blocking.Interruptions{Draining: c.Hub.Clients.Draining(), Left: ended}
	outcome, left := w.Wait(w.Backend, c.In.Arrival, c.tracer.BlockedUntil(), interruptions)
	_ = stop()
	if left {
		c.Client.Kill()
		c.In.Close()
	}
	c.In.Arrival = time.Now()
	c.Client.Out.HoldPushes()
	if outcome.Err == nil {
		return outcome.Reply
	}
	c.Pipeline.Release(how.Group, w.Ticket)
	if w.Backend.Diverged() { // it cannot know that the command took nothing
		outcome.Err = blocking.ErrDiverged
	}
	return c.Pipeline.FailureReply(outcome.Err, how.Route == engine.Logged)
}
