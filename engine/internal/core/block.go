package core

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Wait is what a blocked command waits for.
type Wait struct {
	Keys [][]byte
	// Type is the type a key must have to be worth another try. If empty, every
	// change is, deletion included.
	Type     string
	Deadline int64 // Unix milliseconds, or 0; then the reply is a null array
	// Args is the command to try again, if not the original.
	Args [][]byte
	// Line, if not empty, is the name under which the command stands in line at
	// its first key. Only the first in line is tried again: when the key changes,
	// and when the one before it leaves. Commands of one name share a place. A change
	// of a further key has the command tried out of its Turn, so that it can give up.
	Line string
	// Replies has the command run once more when its time is up, to give a reply
	// of its own. CanBlock is then false.
	Replies bool
	// Progress is the command's own note for its next try; see Ctx.Resumed. It is
	// all that blocking again changes.
	Progress uint64
}

// CanBlock reports whether the command may wait. Inside a transaction, a script or
// a wrapper it may not, and replies as Redis does there.
func (c *Ctx) CanBlock() bool { return c.depth <= 1 && !c.timedOut }

// Resumed reports whether the command has blocked before, and with what Progress.
func (c *Ctx) Resumed() (progress uint64, resumed bool) {
	if c.resumed == nil {
		return 0, false
	}
	return c.resumed.Progress, true
}

// InLine returns how many names stand in line at key.
func (c *Ctx) InLine(key []byte) int {
	if l := c.waiters.lines[c.DB].m[string(key)]; l != nil {
		return len(l.places.m)
	}
	return 0
}

// NamesInLine iterates over those names, in the order in which they are served.
func (c *Ctx) NamesInLine(key []byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		if l := c.waiters.lines[c.DB].m[string(key)]; l != nil {
			var place uint64
			l.inOrder.Scan(func(w *waiter) bool {
				c.Visit(PackedSteps)
				repeated := w.place == place
				place = w.place
				return repeated || yield(w.Line)
			})
		}
	}
}

// Turn reports whether nobody is before the command in the line at key. One
// whose time is up has no turn.
func (c *Ctx) Turn(key []byte) bool {
	return !c.timedOut && c.resumed == c.waiters.firstInLine(dbKey{c.DB, Text(key)})
}

// Block ends a handler that has written no reply. Whenever one of the keys
// changes, the waiting commands that it can serve are run again in the order they
// arrived; one that blocks again keeps its place and its deadline. See Interest.
func (c *Ctx) Block(w Wait) error {
	if c.ReadOnly {
		return ErrNeedsLog
	}
	if w.Args == nil {
		w.Args = c.Op.Args
	}
	if err := c.CheckWait(&w); err != nil {
		return err
	}
	c.Charge(w.steps())
	c.wait = &w
	return nil
}

// CheckWait returns the error that Block would for lack of memory, to a handler
// that changes something first. w must have its Args.
func (c *Ctx) CheckWait(w *Wait) error {
	if c.resumed != nil {
		return nil
	}
	bytes := waitBytes(w)
	if w.Line != "" && c.InLine(w.Keys[0]) == 0 {
		bytes += lineBytes + Allocated(len(w.Keys[0]))
	}
	return c.admit(heldWait, 0, bytes)
}

// SignalReady has the commands blocked on key tried again, after this operation.
// Changed does so too.
func (c *Ctx) SignalReady(key []byte) { c.waiters.signal(c.DB, key) }

// Waiting returns how many commands are blocked, in the whole cluster.
func (s *State) Waiting() int { return s.waiters.byClient.Len() }

// AwaitedKeys returns how many keys commands are blocked on, in the whole cluster,
// and for how many of them a deletion would concern such a command.
func (s *State) AwaitedKeys() (keys, evenDeleted int) {
	for _, queues := range s.waiters.byKey {
		keys += len(queues.m)
	}
	return keys, s.waiters.untypedKeys
}

// IsWaiting reports whether the command with that ticket is still blocked.
func (s *State) IsWaiting(ticket Client) bool { return s.waiters.byClient.get(ticket) != nil }

func (r *Runner) serveWaiters(s *State) {
	for len(s.waiters.ready) > 0 {
		k := s.waiters.nextReady()
		if w := s.waiters.firstInLine(k); w != nil {
			r.retry(s, w, false) // if it leaves, k is ready again
		}
		r.serveQueues(s, k)
	}
}

// retry reports whether the command has ended. It shares the budget of the operation that woke it.
func (r *Runner) retry(s *State, w *waiter, timedOut bool) bool {
	out := s.writerFor(w)
	c := r.logged(s, &Op{DB: w.db, RESP3: w.resp3, User: w.user, Ticket: w.who.ID, Args: w.Args}, out)
	c.origin, c.resumed, c.timedOut = w.who.Origin, w, timedOut
	if s.Level() > Level1 {
		c.budget.earlier = r.earlierSteps
	}
	w.Progress = s.waiters.progressOf(w)
	c.dispatch()
	if c.wait != nil {
		w.Progress = c.wait.Progress
		return false
	}
	c.Charge(w.steps())
	s.wake(w, out)
	return true
}

func (r *Runner) timeOutWaiters(s *State) {
	for {
		w, ok := s.waiters.byDeadline.Min()
		if !ok || w.Deadline >= s.clock {
			return
		}
		r.unblock(s, w.who, false)
	}
}

func (r *Runner) unblock(s *State, ticket Client, withError bool) bool {
	w := s.waiters.byClient.get(ticket)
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

func (s *State) writerFor(w *waiter) *resp.Writer {
	if keeper, ok := s.Host.Observer.(ReplyKeeper); ok && w.who.Origin == s.Host.Origin {
		out := keeper.ReplyWriter(w.who.ID)
		out.RESP3 = w.resp3
		return out
	}
	return &resp.Writer{RESP3: w.resp3, Limit: s.Host.ReplyLimit, Discard: w.who.Origin != s.Host.Origin}
}

func (s *State) wake(w *waiter, out *resp.Writer) {
	s.waiters.release(w.who)
	if out.Discard {
		return
	}
	out.ReplaceOverflow(0)
	if _, kept := s.Host.Observer.(ReplyKeeper); kept {
		s.Host.Observer.Wake(w.who.ID, nil)
	} else {
		s.Host.Observer.Wake(w.who.ID, out.Bytes())
	}
}
