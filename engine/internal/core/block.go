package core

import (
	"bytes"
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Wait is what a blocked command waits for. clients.Wait describes the fields.
type Wait clients.Wait

// Interest lets a change of a key pass over the blocked commands that it cannot serve, so
// that they cost nothing. Each of them waits under a subject, such as a consumer group.
// Commands without an Interest share one subject.
type Interest struct {
	// Subjects fills in the subject for each of Wait.Keys, given Wait.Args, which it may
	// keep. Those can come from a damaged snapshot.
	Subjects func(args, subjects [][]byte)
	// Select picks the subjects that the changed key may serve. All their commands are
	// tried. Without Select, the commands of each subject compete for what the key holds,
	// and are tried only until one blocks again. It may only Peek and Charge.
	Select func(c *Ctx, key []byte, pick *clients.Selection)
}

// queueInterest is an Interest as clients.Interest.
type queueInterest struct{ *Interest }

func (i queueInterest) Subjects(args, subjects [][]byte) { i.Interest.Subjects(args, subjects) }
func (i queueInterest) Selects() bool                    { return i.Select != nil }

// interestOf returns the Interest with which a call waits at the table's level, or nil.
func (t *Table) interestOf(args [][]byte) clients.Interest {
	cmd, err := t.Lookup(args)
	if err != nil || cmd.Interest == nil || t.triesEveryWaiter() {
		return nil
	}
	return queueInterest{cmd.Interest}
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
	c.Charge((*clients.Wait)(&w).Steps())
	c.wait = &w
	return nil
}

// CheckWait returns the error that Block would for lack of memory, to a handler
// that changes something first. w must have its Args.
func (c *Ctx) CheckWait(w *Wait) error {
	if c.resumed != nil {
		return nil
	}
	return c.admit(heldWait, 0, c.clients.Waiters.Growth(c.DB, (*clients.Wait)(w)))
}

// addWaiter stores the command that has just blocked, with copies of its arguments.
func (c *Ctx) addWaiter() {
	w := &clients.Waiter{Wait: clients.Wait(*c.wait), Who: c.ticket(), DB: c.DB, RESP3: c.Op.RESP3, User: c.Op.User}
	w.Keys, w.Args = cloneArgs(w.Keys), cloneArgs(w.Args)
	c.clients.Waiters.Add(w, c.Table.interestOf(w.Args))
}

func cloneArgs(args [][]byte) [][]byte {
	clones := make([][]byte, len(args))
	for i, arg := range args {
		clones[i] = bytes.Clone(arg)
	}
	return clones
}

// SignalReady has the commands blocked on key tried again, after this operation.
// Changed does so too.
func (c *Ctx) SignalReady(key []byte) { c.clients.Waiters.Signal(c.DB, key) }

// InLine returns how many names stand in line at key; see Wait.Line.
func (c *Ctx) InLine(key []byte) int { return c.clients.Waiters.LineLen(c.DB, key) }

// NamesInLine iterates over those names, in the order in which they are served.
func (c *Ctx) NamesInLine(key []byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		for w, firstOfName := range c.clients.Waiters.Line(c.DB, key) {
			c.Visit(cost.PackedSteps)
			if firstOfName && !yield(w.Line) {
				return
			}
		}
	}
}

// Turn reports whether nobody is before the command in the line at key. One
// whose time is up has no turn.
func (c *Ctx) Turn(key []byte) bool {
	return !c.timedOut && c.resumed == c.clients.Waiters.FirstInLine(clients.Key{DB: c.DB, Name: nocopy.String(key)})
}

// LeaveLine ends, with a null reply, the waits of that name in the line at key.
func (c *Ctx) LeaveLine(key, name []byte) {
	for {
		w := c.clients.Waiters.FirstNamed(c.DB, key, name)
		if w == nil {
			return
		}
		c.Charge(w.Steps())
		out := c.writerFor(w)
		out.Null()
		c.wake(w, out)
	}
}

// Waiting returns how many commands are blocked, in the whole cluster.
func (s *State) Waiting() int { return s.clients.Waiters.Len() }

// AwaitedKeys returns how many keys commands are blocked on, in the whole cluster,
// and for how many of them a deletion would concern such a command.
func (s *State) AwaitedKeys() (keys, evenDeleted int) { return s.clients.Waiters.QueuedKeys() }

// IsWaiting reports whether the command with that ticket is still blocked.
func (s *State) IsWaiting(ticket Client) bool {
	return s.clients.Waiters.Of(clients.Client(ticket)) != nil
}
