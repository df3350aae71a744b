package core

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// An operation has three budgets, and a handler draws on them before it does the work:
//
//	Visit    time, for the elements and bytes that it gets through
//	Borrow   working memory, until the command ends
//	Reserve  growth of the data
//
// When one runs out, the call does not return: the command ends with an error, as if the
// handler had returned it. So a handler draws before its first change, in place or through
// Ctx. Afterwards it may only Charge. The amounts are replicated behaviour: they may
// depend on neither Ctx.Out nor anything else that differs between replicas. At Level1
// nothing runs out.

const (
	// A read may take this much while it keeps writes waiting. See Runner.ReadQuickly.
	quickSteps = 100_000
	quickBytes = 1 << 20

	// minSteps is what any command may take, also a blocked one that many others were served before.
	minSteps = 10_000

	// announcedBytes is how much an operation draws between two calls of Host.MakeRoom.
	announcedBytes = 1 << 20

	errOutOfSteps Error = "ERR the command or transaction is over its budget of work (command-max-steps)"
	// errWorkingMemory refuses a command that needs too much memory while it runs.
	errWorkingMemory Error = "OOM command not allowed: it needs more working memory than the smallest node has for one command"
)

var commandMaxSteps = &Setting{
	Name: "command-max-steps", Level: Level2, Default: "300000000", Parse: IntSetting(minSteps, math.MaxInt64/2),
	Summary: "The work one command or transaction may do, in the steps of script-max-steps.",
}

// budget is what an operation has drawn.
type budget struct {
	steps, maxSteps int64
	earlier         int64 // steps that count against command-max-steps already
	borrowed        int64
	reserved        int64 // by the current command
	setAside        int64 // for its wrapper
	unannounced     int64

	// For Ctx.mayFinish.
	usedBefore int64 // by the data, when the operation began
	begun      bool  // a write command of the operation has succeeded
	tookOut    bool  // it has removed something, or is about to

	quick    bool              // it is a read that holds up writes
	tooSlow  bool              // for that
	onBorrow func(total int64) // see Runner.ReadFork
	// wrote says that the current command has changed a key, and so can no longer be refused.
	wrote bool
}

// refusal is the panic that ends a command whose budget has run out.
type refusal struct{ err error }

// refuse ends the current command with err, unless that would leave it half done.
func (c *Ctx) refuse(err error) {
	if c.depth > 0 && c.Op != nil && !c.budget.wrote {
		panic(refusal{err})
	}
}

// giveUpQuickRead has the operation run again, on a fork.
func (c *Ctx) giveUpQuickRead() { c.budget.tooSlow, c.needsLog = true, true }

// Visit counts steps that the handler is about to take, or ends the command.
func (c *Ctx) Visit(steps int64) {
	c.Charge(steps)
	if c.budget.steps > c.budget.maxSteps {
		c.runOutOfSteps()
	}
}

// VisitBytes is Visit for copying, comparing or hashing n bytes.
func (c *Ctx) VisitBytes(n int) { c.Visit(int64(n) / cost.BytesPerStep) }

func (c *Ctx) runOutOfSteps() {
	if c.budget.quick {
		c.giveUpQuickRead()
	}
	c.refuse(errOutOfSteps)
}

// Charge counts steps without ending the command, for work that cannot stop halfway.
func (c *Ctx) Charge(steps int64) { c.budget.steps += min(steps, math.MaxInt64/4-c.budget.steps) }

// CallWithin is Call for a script that has maxSteps left. It returns the steps that the
// command took, which count towards the operation only through ScriptEnded.
func (c *Ctx) CallWithin(maxSteps int64, cmd *Command, args [][]byte) (steps int64) {
	b := &c.budget
	outerSteps, outerMax := b.steps, b.maxSteps
	b.steps, b.maxSteps = 0, maxSteps
	_ = c.Call(cmd, args) // the error is in the reply
	steps, b.steps, b.maxSteps = b.steps, outerSteps, outerMax
	return steps
}

// Borrow takes working memory until the command ends, or ends it.
func (c *Ctx) Borrow(bytes int64) {
	if !c.TryBorrow(bytes) {
		c.refuse(errWorkingMemory)
	}
}

// TryBorrow is Borrow for a caller that ends the command itself. It reports whether it got the memory.
func (c *Ctx) TryBorrow(bytes int64) bool {
	b := &c.budget
	if b.quick && bytes > quickBytes-b.borrowed {
		c.giveUpQuickRead()
		return false
	}
	if bytes > c.WorkingMemoryLeft() {
		return false
	}
	b.borrowed += bytes
	if b.onBorrow != nil {
		b.onBorrow(b.borrowed)
	}
	c.announce(bytes)
	return true
}

// Repay gives back working memory before the command ends.
func (c *Ctx) Repay(bytes int64) { c.budget.borrowed -= bytes }

// WorkingMemoryLeft returns how much the operation may still Borrow.
func (c *Ctx) WorkingMemoryLeft() int64 { return c.Shares().Working - c.budget.borrowed }

// announce tells Host.MakeRoom of bytes that are about to be allocated, so that the node can collect garbage first.
func (c *Ctx) announce(bytes int64) {
	b := &c.budget
	b.unannounced += bytes
	if b.unannounced >= announcedBytes && c.Host.MakeRoom != nil {
		c.Host.MakeRoom(b.unannounced, !c.ReadOnly)
		b.unannounced = 0
	}
}

// ScriptSteps returns how many of budget a script may take. The scripts of one transaction share it.
func (c *Ctx) ScriptSteps(budget int64) int64 {
	if c.Level() == Level1 {
		budget = c.level1ScriptSteps(budget)
	}
	if c.budget.quick {
		budget = min(budget, quickSteps)
	}
	return max(budget-c.work.scriptSteps, 0)
}

// ScriptEnded notes what a script took, its commands included, which must be the same on every replica.
func (c *Ctx) ScriptEnded(steps int64, ranOut bool) {
	c.work.scriptSteps += steps
	c.Charge(steps)
	switch {
	case ranOut && c.budget.quick:
		c.giveUpQuickRead()
	case ranOut && c.Level() == Level1:
		c.noteLevel1Runaway()
	}
}
