package core

import (
	"errors"
	"math/rand/v2"
	"runtime/debug"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Ctx is a running operation's view of the State.
type Ctx struct {
	*State
	Out *resp.Writer
	Op  *Op
	Cmd *Command
	DB  int
	Now int64 // Unix milliseconds; stands still during an operation
	// ReadOnly is set on the read path, where other commands run concurrently.
	ReadOnly bool
	// InScript is set by a script around the commands it calls.
	InScript bool

	origin   uint64 // the node that the operation came from
	tracer   Tracer
	depth    int   // of nested Calls
	needsLog bool  // the read has to be run again from the log
	withheld error // set by IsOption
	changed  bool  // the command has changed a key
	wait     *Wait // set by Block
	work     work
	budget   budget
	edited   []edit // see settle
	oom      bool   // the data was above maxmemory when the operation began
	lastUsed []byte // the command's last key, if hasUsed
	hasUsed  bool

	slot    int // in a sharded cluster, that of all the operation's keys, if hasSlot
	hasSlot bool

	wrapperOut *resp.Writer // a wrapper's Out, while its command runs

	leasesUnsettled bool // see settleLeases
	renaming        bool // the value that is being put keeps its place among the leases

	resumed  *clients.Waiter // the blocked command being tried again
	timedOut bool            // and its time is up
	revision uint64          // 0 until drawn

	nonce, calls uint64 // with the seed, they decide each command's randomness
	random       *rand.Rand
}

// Tracer follows the commands run for one client, those inside transactions and
// scripts included, on that client's node only.
type Tracer interface {
	Begin(c Call)
	// End gets the command's error reply, if the handler returned one.
	End(c Call, err error)
}

// Call describes one command to a Tracer.
type Call struct {
	Cmd      *Command
	Args     [][]byte
	DB       int
	InScript bool
	// Blocked, at its end, says that it now waits. The Tracer hears no more of it.
	Blocked bool
	// TimeoutMillis, if it is Blocked, is how long it waits at most, or 0 for no limit.
	TimeoutMillis int64
	// Rejected says that it was refused before it could run.
	Rejected bool
	// TooSlow, at its end, says that the operation will be run again, OnFork.
	TooSlow bool
	// OnFork says that it reads a fork, whose keys may have changed since.
	OnFork bool
	// RemoteNanos is how long it ran on another node, if it did.
	RemoteNanos int64
}

// Call runs a command, writes its reply to c.Out, and returns the error in it,
// if any. Transactions and scripts use it for the commands inside them.
func (c *Ctx) Call(cmd *Command, args [][]byte) error {
	denial, checkSteps := c.guard.CheckWithin(c.Op.User, cmd, args, c.stepsLeft())
	c.budget.steps += checkSteps
	if denial != nil {
		return c.deny(denial, args)
	}
	if c.layout.Slots != nil {
		if err := c.confine(cmd, args); err != nil {
			c.Reject(cmd, args, err)
			c.Out.Error(err.Error())
			return err
		}
	}
	call, outer, mark := Call{Cmd: cmd, Args: args, DB: c.DB, InScript: c.InScript}, c.Cmd, c.Out.Len()
	if c.tracer != nil {
		c.tracer.Begin(call)
	}
	c.Cmd, c.random, c.hasUsed = cmd, nil, false
	c.depth++
	c.calls++
	borrowed := c.budget.borrowed
	c.budget.reserved, c.budget.wrote = 0, false
	err := c.orUpgradeError(c.handle(cmd, args))
	c.budget.borrowed, c.budget.reserved, c.budget.wrote = borrowed, 0, true // the caller cannot take it back
	c.depth--
	c.Cmd = outer
	if errors.Is(err, ErrNeedsLog) {
		c.needsLog = true
	}
	if err != nil && !c.Out.Overflowed() {
		c.Out.Truncate(mark)
		c.Out.Error(err.Error())
	}
	c.settle()
	if c.depth > 0 && err == nil && cmd.Flags&Write != 0 {
		c.noteWrite(cmd)
	}
	if err == nil && cmd.Flags&(Write|MayReplicate) != 0 {
		c.work.writes++
		c.noteCatalogChange(cmd.Scope)
	}
	if c.changed {
		c.changed = false
		c.Host.Changes.Add(1)
	}
	if c.tracer != nil {
		call.Blocked, call.TooSlow, call.OnFork = c.wait != nil, c.budget.tooSlow, c.forked != nil
		if call.Blocked && c.wait.Deadline != 0 {
			call.TimeoutMillis = max(c.wait.Deadline-c.Now, 1)
		}
		if c.needsLog {
			c.tracer.End(call, ErrNeedsLog)
		} else {
			c.tracer.End(call, err)
		}
	}
	return err
}

// Reject tells the Tracer of a command that was refused with err instead of called.
func (c *Ctx) Reject(cmd *Command, args [][]byte, err error) {
	if c.tracer != nil {
		call := Call{Cmd: cmd, Args: args, DB: c.DB, Rejected: true}
		c.tracer.Begin(call)
		c.tracer.End(call, err)
	}
}

// handle turns a handler's panic into an error. Letting it through would stop
// every replica, and stop each again whenever it replayed the entry.
func (c *Ctx) handle(cmd *Command, args [][]byte) (err error) {
	out, inScript := c.Out, c.InScript
	defer func() {
		if cause := recover(); cause != nil {
			c.Out, c.InScript = out, inScript
			err = c.errorFor(cmd, cause)
		}
	}()
	if cmd.Handler == nil {
		return Errorf("'%s' cannot run here", cmd.FullName)
	}
	if cmd.Flags&DenyOOM != 0 && (c.oom && !c.Nested() || c.Nested() && c.farOverLimit()) && !c.onlyRepeats(cmd, args) {
		return ErrOOM
	}
	if cmd.Flags&DenyOOM != 0 {
		c.reserveArguments(cmd, args)
	}
	err = cmd.Handler(c, args)
	if c.work.globExcess > maxCommandGlobSteps {
		err = errCostlyPattern
	}
	c.work.globExcess = 0
	return err
}

// errorFor returns the reply of a command that panicked.
func (c *Ctx) errorFor(cmd *Command, cause any) error {
	if refused, ok := cause.(refusal); ok {
		c.work.globExcess = 0
		return refused.err
	}
	if c.forked != nil { // it may have reached for a Part that forks lack; a real bug shows again from the log
		return ErrNeedsLog
	}
	c.Host.Observer.Panicked(cmd.FullName, cause, debug.Stack())
	return Errorf("internal error in '%s', see the server log", cmd.FullName)
}

// Nested reports whether the command runs inside a transaction or a script.
func (c *Ctx) Nested() bool { return c.depth > 2 || c.depth == 2 && c.wrapperOut == nil }

// AbortTransaction is for a Command.Guard whose command is wrong, so that trying again
// would not help. It does not return: EXEC fails, and runs nothing.
func (c *Ctx) AbortTransaction(err error) { panic(refusal{ExecAbort(err)}) }

// ExecAbort returns the error of an EXEC that runs nothing because of cause.
func ExecAbort(cause error) Error {
	return Error("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(cause.Error(), "ERR "))
}

// NeedsLog reports whether the operation, now on the read path, will be run
// again from the log. Its output no longer matters.
func (c *Ctx) NeedsLog() bool { return c.needsLog }

// Rand returns the command's source of randomness, the same on all replicas.
// Each command has its own, so how much one draws does not affect the next.
func (c *Ctx) Rand() *rand.Rand {
	if c.random == nil {
		c.random = rand.New(rand.NewPCG(mix(c.seed^mix(c.nonce)), mix(c.nonce+c.calls)))
	}
	return c.random
}

// mix is the SplitMix64 finalizer: neighbouring inputs get unrelated outputs.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// localConn returns the operation's connection if that is on this node, and else 0.
func (c *Ctx) localConn() uint64 {
	if c.Op == nil || c.origin != c.Host.Origin {
		return 0
	}
	return c.Op.Conn
}
