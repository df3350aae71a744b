// Package transaction holds a connection's MULTI queue and the ticket of its watches.
//
// Nothing of the queue leaves the node before EXEC, so MULTI and DISCARD work without a quorum.
// The queue stays within the limits of one request, and is charged to the connection's memory.
// A Transaction belongs to its connection's goroutine, and has no lock.
package transaction

import (
	"bytes"
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
)

// commandBytes is what a queued command takes beside its arguments, here and in its operation.
const commandBytes = 96

// Memory pays for the queue.
type Memory interface {
	// Reserve waits for that many bytes, and reports whether it got them.
	Reserve(bytes int) bool
	Free(bytes int)
}

// Command is a queued command. It owns its arguments.
type Command struct {
	Cmd  *engine.Command
	Args [][]byte
	// Malformed is its error reply, if that is known already.
	Malformed error
}

// Queue is commands in the order in which they were sent.
type Queue []Command

// HasFlag reports whether any command has one of the flags.
func (q Queue) HasFlag(flags engine.Flags) bool {
	return slices.ContainsFunc(q, func(c Command) bool { return c.Cmd.Flags&flags != 0 })
}

// Transaction is one connection's. It is not open at first.
type Transaction struct {
	memory  Memory
	release func(group int, ticket uint64)

	open, doomed bool
	queue        Queue
	bytes, args  int    // of all commands since MULTI, also those after it was doomed
	charged      int    // for the queue
	watch        uint64 // the ticket of its watches, or 0

	slot, group int // of its keys, if pinned
	pinned      bool
}

// New returns a transaction that calls release when the cluster is to forget its watches.
func New(memory Memory, release func(group int, ticket uint64)) *Transaction {
	return &Transaction{memory: memory, release: release}
}

// IsOpen reports whether the connection is between MULTI and its end.
func (t *Transaction) IsOpen() bool { return t.open }

// Queued returns the commands so far, and the bytes of their arguments.
func (t *Transaction) Queued() (queue Queue, bytes int) { return t.queue, t.bytes }

// Pin says where the transaction's keys are. That holds until it ends, or loses its watches before it begins.
func (t *Transaction) Pin(slot, group int) { t.slot, t.group, t.pinned = slot, group, true }

// Slot returns what Pin was told. Without that the group is 0.
func (t *Transaction) Slot() (slot, group int, pinned bool) { return t.slot, t.group, t.pinned }

// Begin is MULTI.
func (t *Transaction) Begin() error {
	if t.open {
		return engine.Errorf("MULTI calls can not be nested")
	}
	t.open = true
	return nil
}

// Add queues a copy of a command, and returns it, or nil if the transaction is doomed anyway.
// maxBytes and share are a request's limits, as in request.Reader. Doom must follow an error.
func (t *Transaction) Add(cmd *engine.Command, args [][]byte, maxBytes, share int) (*Command, error) {
	argsBytes := protocol.ArgsBytes(args)
	t.bytes += argsBytes
	t.args += len(args)
	switch {
	case t.bytes > maxBytes || t.args > request.MaxArgs:
		return nil, engine.Errorf("transaction is over the limit of %d bytes or %d arguments", maxBytes, request.MaxArgs)
	case t.bytes+request.ArgBytes*t.args+commandBytes*len(t.queue) > share:
		return nil, request.OverShare("transaction", share)
	case t.doomed:
		return nil, nil
	}
	size := argsBytes + request.ArgBytes*len(args) + commandBytes
	granted := t.memory.Reserve(size)
	if !granted {
		return nil, request.ErrNoMemory
	}
	t.queue, t.charged = append(t.queue, Command{Cmd: cmd, Args: cloneArgs(args)}), t.charged+size
	return &t.queue[len(t.queue)-1], nil
}

func cloneArgs(args [][]byte) [][]byte {
	clone, text := make([][]byte, len(args)), bytes.Join(args, nil)
	for i, arg := range args {
		clone[i], text = text[:len(arg):len(arg)], text[len(arg):]
	}
	return clone
}

// Doom follows a refused command. If the transaction is open, it frees the queue and makes EXEC fail.
func (t *Transaction) Doom() {
	if t.open {
		t.memory.Free(t.charged)
		t.queue, t.charged, t.doomed = nil, 0, true
	}
}

// Abandon drops the queue and the watches, if there are any.
func (t *Transaction) Abandon() {
	t.memory.Free(t.charged)
	t.Unwatch()
	t.clear()
}

func (t *Transaction) clear() { *t = Transaction{memory: t.memory, release: t.release} }

// Watch returns the ticket for a WATCH, and whether earlier ones have it too.
func (t *Transaction) Watch(newTicket func() uint64) (ticket uint64, extends bool, err error) {
	if t.open {
		return 0, false, engine.Errorf("WATCH inside MULTI is not allowed")
	}
	if t.watch != 0 {
		return t.watch, true, nil
	}
	t.watch = newTicket()
	return t.watch, false, nil
}

// Unwatch drops the watches, if there are any.
func (t *Transaction) Unwatch() {
	if t.watch != 0 {
		t.release(t.group, t.watch)
		t.watch = 0
	}
	if !t.open {
		t.slot, t.group, t.pinned = 0, 0, false
	}
}

// Exec is a transaction that is ready to run.
type Exec struct {
	Queue Queue
	Group int
	// Watch is the ticket of its watches, or 0. The engine drops them when it runs.
	Watch uint64
	// ChargedBytes are the caller's to free, once the queue has run.
	ChargedBytes int
}

// Take ends the transaction for EXEC.
func (t *Transaction) Take() (Exec, error) {
	if !t.open {
		return Exec{}, engine.Errorf("EXEC without MULTI")
	}
	if t.doomed {
		t.Abandon()
		return Exec{}, errors.New("EXECABORT Transaction discarded because of previous errors.")
	}
	exec := Exec{Queue: t.queue, Group: t.group, Watch: t.watch, ChargedBytes: t.charged}
	t.clear()
	return exec, nil
}
