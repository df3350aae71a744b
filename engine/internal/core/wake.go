package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// serveWaiters runs the blocked commands again whose keys have changed, and then those that they wake in turn.
func (r *Runner) serveWaiters(s *State) {
	for ws := s.clients.Waiters; ws.HasReady(); {
		k := ws.TakeReady()
		if w := ws.FirstInLine(k); w != nil {
			r.retry(s, w, false) // if it leaves, k is ready again
		}
		r.serveQueues(s, k)
	}
}

// serveQueues tries the waiters at k that are not in its line.
func (r *Runner) serveQueues(s *State, k clients.Key) {
	c, key := &r.c, nocopy.Bytes(k.Name)
	s.clients.Waiters.Serve(&clients.Round{
		Key: k, TryAll: s.Table.triesEveryWaiter(),
		// The key expires now if at all. Within a Select, that would make the order of the queues matter.
		Prepare: func() {
			r.logged(s, nil, nil)
			c.DB = k.DB
			c.Peek(key)
			c.settle()
		},
		HasType: func(keyType string) bool {
			e, found := s.dbs[k.DB].Get(key)
			return found && Entry(e).Type() == keyType
		},
		Select: func(interest clients.Interest, pick *clients.Selection) {
			interest.(queueInterest).Select(c, key, pick)
		},
		Retry: func(w *clients.Waiter) bool { return r.retry(s, w, false) },
	}, c)
}

// retry runs a blocked command again, and reports whether it has ended.
// It shares the budget of the operation that woke it.
func (r *Runner) retry(s *State, w *clients.Waiter, timedOut bool) bool {
	out := s.writerFor(w)
	c := r.logged(s, &Op{DB: w.DB, RESP3: w.RESP3, User: w.User, Ticket: w.Who.ID, Args: w.Args}, out)
	c.origin, c.resumed, c.timedOut = w.Who.Origin, w, timedOut
	if s.Level() > Level1 {
		c.budget.earlier = r.earlierSteps
	}
	w.Progress = s.clients.Waiters.ProgressOf(w)
	c.dispatch()
	if c.wait != nil {
		w.Progress = c.wait.Progress
		return false
	}
	c.Charge(w.Steps())
	s.wake(w, out)
	return true
}

func (r *Runner) timeOutWaiters(s *State) {
	for {
		w := s.clients.Waiters.Earliest()
		if w == nil || w.Deadline >= s.clock {
			return
		}
		r.unblock(s, w.Who, false)
	}
}

// unblock ends a wait as a timeout or with an error, and reports whether there was one.
func (r *Runner) unblock(s *State, ticket clients.Client, withError bool) bool {
	w := s.clients.Waiters.Of(ticket)
	if w == nil {
		return false
	}
	if w.Replies && !withError {
		r.retry(s, w, true)
		return true
	}
	out := s.writerFor(w)
	if withError {
		out.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
	} else {
		out.NullArray()
	}
	s.wake(w, out)
	return true
}

// writerFor returns the writer for a waiter's reply, which discards on all nodes but its own.
func (s *State) writerFor(w *clients.Waiter) *resp.Writer {
	if keeper, ok := s.Host.Observer.(ReplyKeeper); ok && w.Who.Origin == s.Host.Origin {
		out := keeper.ReplyWriter(w.Who.ID)
		out.RESP3 = w.RESP3
		return out
	}
	return &resp.Writer{RESP3: w.RESP3, Limit: s.Host.ReplyLimit, Discard: w.Who.Origin != s.Host.Origin}
}

// wake releases a waiter, and hands the reply in out to its node.
func (s *State) wake(w *clients.Waiter, out *resp.Writer) {
	s.clients.Waiters.Release(w.Who)
	if out.Discard {
		return
	}
	out.ReplaceOverflow(0)
	if _, kept := s.Host.Observer.(ReplyKeeper); kept {
		s.Host.Observer.Wake(w.Who.ID, nil)
	} else {
		s.Host.Observer.Wake(w.Who.ID, out.Bytes())
	}
}
