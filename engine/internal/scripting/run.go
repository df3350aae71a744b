package scripting

import (
	"bytes"
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// host is this package's side of one sandbox.
type host struct {
	s *vm.State
	// Scratch space for the commands that a script calls.
	args  [][]byte
	reply resp.Writer
	// Only in sandboxes for functions: the globals of libraries, which are empty and
	// lead to loaderGlobals while a library's body runs, and to the real ones after.
	libraryGlobals, loaderGlobals *vm.Table

	session
}

// session is what belongs to one run.
type session struct {
	c           *core.Ctx
	readOnly    bool
	allowOOM    bool // by its flags, or because it has written already
	resp3       bool
	resultBytes int64 // see payForResult
	// level1Steps is what the run had spent when it returned. Level1 counts nothing else.
	level1Steps int64
	returned    bool
	register    func(registration) // set while a library's body runs
}

// Seed implements lua.Host.
func (h *host) Seed() int32 { return h.c.Rand().Int32() }

// Borrow implements vm.Lender with the operation's working memory.
func (h *host) Borrow(bytes int64) bool {
	granted := h.c.TryBorrow(bytes)
	if !granted && h.c.NeedsLog() {
		h.s.Abandon() // it is a quick read, and will be run again
	}
	return granted
}

// Repay implements vm.Lender.
func (h *host) Repay(bytes int64) { h.c.Repay(bytes) }

// Left implements vm.Lender.
func (h *host) Left() int64 { return h.c.WorkingMemoryLeft() }

// inSandbox runs body within the budgets.
func inSandbox(pool *lua.Pool[*host], session session, body func(h *host)) *vm.Error {
	limits := limitsOf(session.c)
	box := pool.Get(limits.Depth)
	box.Host.session = session
	if session.c.Level() > core.Level1 {
		limits.Lender = box.Host
	}
	failure := box.Run(limits, func() { body(box.Host) })
	ranOut := failure != nil && failure.Cause == vm.OutOfSteps
	if session.c.Level() == core.Level1 {
		box.Host.endLevel1(ranOut)
	} else {
		session.c.ScriptEnded(box.Spent(), ranOut)
	}
	box.Host.release()
	pool.Put(box)
	if failure != nil && failure.Cause == vm.Broken {
		session.c.Host.Observer.Panicked(session.c.Cmd.FullName, failure.Value, nil)
	}
	return failure
}

func (h *host) release() {
	h.session = session{}
	h.reply.Reset()
	h.reply.Meter = nil
	clear(h.args)
	if cap(h.args) > maxIdleArgs {
		h.args = nil
	}
}

// run calls a script or function, and replies with its result. prepare pushes it
// and its arguments, and returns the number of those.
func run(c *core.Ctx, pool *lua.Pool[*host], name string, declared flags, prepare func(h *host) int) error {
	readOnlyCommand := c.Cmd.Flags&core.ReadOnly != 0
	switch {
	case c.BeganOutOfMemory() && declared&(undeclared|noWrites|allowOOM) == 0:
		return core.ErrOOM
	case readOnlyCommand && declared&(undeclared|noWrites) == 0:
		return core.Errorf("Can not execute a script with write flag using *_ro command.")
	}
	db := c.DB
	var err error
	session := session{c: c, readOnly: readOnlyCommand || declared&noWrites != 0, allowOOM: declared&allowOOM != 0}
	failure := inSandbox(pool, session, func(h *host) {
		if failure := h.s.PCall(prepare(h)); failure != nil {
			err = placed(h.message(h.asErrorTable(failure.Value)), name, failure)
		} else {
			h.returned, h.level1Steps = true, h.s.Spent()
			err = h.answer(h.s.Arg(1))
		}
	})
	c.DB = db
	if failure == nil {
		return err
	}
	if failure.Cause == vm.Abandoned {
		return core.ErrNeedsLog
	}
	return placed(describe(failure), name, failure)
}

// describe words a failure that ended a run, when the sandbox can no longer help.
func describe(failure *vm.Error) string {
	text, ok := failure.Value.(vm.String)
	switch {
	case !ok:
		return unknownError
	case failure.Cause == vm.OutOfSteps:
		return fmt.Sprintf("ERR %s (%s)", text, maxSteps.Name)
	case failure.Cause == vm.OutOfMemory:
		return fmt.Sprintf("ERR %s (%s)", text, maxMemory.Name)
	case failure.Cause == vm.OutOfLoan:
		return fmt.Sprintf("OOM %s (working memory, set by the smallest node's --memory-limit)", text)
	}
	return "ERR " + string(text)
}

func placed(message, name string, failure *vm.Error) error {
	if failure.Line < 0 && failure.Cause != vm.Raised {
		return core.Error(message + " script: " + name)
	}
	return core.Error(fmt.Sprintf("%s script: %s, on %s:%d.", message, name, failure.Chunk, failure.Line))
}

const unknownError = "ERR unknown error"

// asErrorTable turns what a script threw into a table with the field err.
func (h *host) asErrorTable(thrown vm.Value) *vm.Table {
	if t, ok := thrown.(*vm.Table); ok {
		return t
	}
	text, _ := h.s.ToString(h.s.Apply(h.s.Globals.Field(h.s, "tostring"), thrown))
	return h.wrap("err", h.s.NewString("ERR "+text))
}

func (h *host) message(t *vm.Table) string {
	if text, ok := h.s.ToString(h.s.Index(t, vm.String("err"))); ok {
		return h.s.CString(text)
	}
	return unknownError
}

// wrap returns a table with one field.
func (h *host) wrap(name string, value vm.Value) *vm.Table {
	h.s.Hold(value)
	t := h.s.NewTable(0, 1)
	h.s.Release()
	t.SetField(h.s, name, value)
	return t
}

func (h *host) list(args [][]byte) *vm.Table {
	t := h.s.NewList(len(args))
	h.s.Hold(t)
	for i, arg := range args {
		h.s.AllocateText(len(arg))
		t.SetItem(h.s, i+1, h.s.Text(bytes.Clone(arg)))
	}
	h.s.Release()
	return t
}
