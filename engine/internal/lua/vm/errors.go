package vm

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/rewrite"
)

// Cause tells why a run failed. Scripts can catch only what is Raised.
type Cause int

// The causes of failure.
const (
	Raised Cause = iota
	OutOfSteps
	OutOfMemory
	OutOfLoan // the Lender has less than Limits.Memory
	Broken    // a Go panic
	Abandoned // by the host; or a coroutine, by the end of its run
)

// Error is a failure of a call.
type Error struct {
	Cause Cause
	Value Value  // a String unless Raised
	Chunk string // the name of the chunk that failed, or "=[C]" outside any
	Line  int
}

// frame is a call in progress. The zero frame is one that a tail call erased.
type frame struct {
	fn   *Function
	code *rewrite.Function // nil in a library function
	site rewrite.Site
}

// physical returns the frame so many calls out, counting operators.
func (s *State) physical(level int) (f frame, tailCalled, ok bool) {
	s.steps -= int64(level + callSteps) // the next Charge notices
	debug, ok := s.thread.GetStack(level)
	if !ok {
		return frame{}, false, false
	}
	value, _ := s.thread.GetInfo("fSl", debug, nil)
	f.fn, _ = value.(*Function)
	if !f.fn.IsG {
		f.code = rewrite.FunctionOf(f.fn.Proto)
		f.site = f.code.Sites[debug.CurrentLine]
	}
	return f, debug.What == "tail", true
}

// frame returns the call at a level as scripts count them: 0 is the running
// function, and operators are not calls. Nothing is known beyond a tail call.
func (s *State) frame(level int) (f frame, ok bool) {
	for i := 0; ; i++ {
		f, tailCalled, ok := s.physical(i)
		switch {
		case !ok || f.fn == s.entry:
			return frame{}, false
		case isHidden(f.fn):
			continue
		case level == 0:
			return f, true
		case tailCalled:
			return frame{}, true
		}
		level--
	}
}

// Caller returns the function at a level, nil if a tail call erased it.
func (s *State) Caller(level int) (fn *Function, ok bool) {
	f, ok := s.frame(level)
	return f.fn, ok
}

// Where returns the prefix that places a message at a level: "chunk:line: ".
func (s *State) Where(level int) string {
	f, _ := s.frame(level)
	if f.code == nil {
		return ""
	}
	return shortName(f.code.Chunk, maxRuntimeName) + ":" + strconv.Itoa(f.site.Line) + ": "
}

// How much of a chunk's name goes into an error.
const (
	maxRuntimeName = 59
	maxSyntaxName  = 79
)

// shortName abbreviates the name of a chunk, which is a file name after "@", any
// text after "=", and otherwise the source itself.
func shortName(name string, limit int) string {
	switch {
	case strings.HasPrefix(name, "="):
		return name[1:min(len(name), limit+1)]
	case strings.HasPrefix(name, "@"):
		if keep := limit - len(" '...' "); len(name)-1 > keep {
			return "..." + name[len(name)-keep:]
		}
		return name[1:]
	}
	short := name[:min(len(name), limit-len(` [string "..."] `))]
	if end := strings.IndexAny(short, "\r\n"); end >= 0 {
		short = short[:end]
	}
	if len(short) < len(name) {
		short += "..."
	}
	return `[string "` + short + `"]`
}

// culprit is the innermost script function, if it is at most one call out.
func (s *State) culprit() frame {
	f, _ := s.frame(0)
	if f.code == nil {
		f, _ = s.frame(1)
	}
	return f
}

func (f frame) failure(cause Cause, value Value) *Error {
	if f.code == nil {
		return &Error{cause, value, "=[C]", -1}
	}
	return &Error{cause, value, f.code.Chunk, f.site.Line}
}

// unwind leaves for the nearest PCall. With a trace given, that writes none.
func unwind(value Value) { panic(&lua.ApiError{Type: lua.ApiErrorRun, Object: value, StackTrace: "-"}) }

// Throw raises value as an error.
func (s *State) Throw(value Value) {
	s.Charge(throwSteps)
	s.thrown = s.culprit()
	s.thrown.fn = nil // it would keep its upvalues alive
	unwind(value)
}

// Errorf raises a library function's error, placed where it was called.
func (s *State) Errorf(format string, args ...any) { s.raise(1, fmt.Sprintf(format, args...)) }

// fail raises the error of an operation, placed only if a script performed it.
func (s *State) fail(message string) { s.raise(0, message) }

func (s *State) raise(level int, message string) { s.Throw(s.NewString(s.Where(level) + message)) }

// abort ends the run with an error that nothing catches.
func (s *State) abort(cause Cause, message string) {
	if s.fatal == nil {
		s.fatal = s.culprit().failure(cause, String(message))
	}
	unwind(Nil)
}

// Abandon ends the run at once.
func (s *State) Abandon() { s.abort(Abandoned, "") }

// vmError rewords what gopher-lua raises itself: a full stack, or a comparison
// with a numeral.
func (s *State) vmError(thread *lua.LState) {
	// Raising an error may have grown the registers beyond their limit.
	s.worn = true
	s.Charge(vmErrorSteps)
	_, message, _ := strings.Cut(thread.Get(-1).String(), " ")
	if message == "registry overflow" {
		message = "stack overflow"
	}
	s.fail(message)
}

// typeError reports an operand of the running operator, or with index -1 a value
// that has no name.
func (s *State) typeError(action string, value Value, index int) {
	if f, _ := s.frame(0); index >= 0 && f.site.Operand(index).Kind != "" {
		name := f.site.Operand(index)
		s.fail(fmt.Sprintf("attempt to %s %s '%s' (a %s value)", action, name.Kind, name.Name, value.Type()))
	}
	s.fail(fmt.Sprintf("attempt to %s a %s value", action, value.Type()))
}

// ArgError raises an error about argument i of the running library function.
func (s *State) ArgError(i int, problem string) {
	caller, _, _ := s.physical(1)
	callee := caller.site.Operand(0)
	switch callee.Kind {
	case "":
		callee.Name = "?"
	case "method":
		if i--; i == 0 {
			s.Errorf("calling '%s' on bad self (%s)", callee.Name, problem)
		}
	}
	s.Errorf("bad argument #%d to '%s' (%s)", i, callee.Name, problem)
}

// protect calls the function below nargs arguments, and leaves either all its
// results or nothing in their place.
func (s *State) protect(nargs int) *Error {
	thread, nested := s.thread, s.nested
	thread.Insert(s.guard, thread.GetTop()-nargs)
	err := thread.PCall(nargs+1, AllResults, nil)
	s.nested = nested
	if err == nil {
		return nil
	}
	var raised *lua.ApiError
	if errors.As(err, &raised) && raised.Type == lua.ApiErrorPanic {
		s.worn = true
		s.fatal = frame{}.failure(Broken, String("Lua interpreter failure: "+raised.Object.String()))
	}
	if s.fatal != nil {
		return s.fatal
	}
	return s.thrown.failure(Raised, raised.Object)
}

// PCall is Call for all results, except that it returns an error that scripts
// may catch, leaving nothing in place of the function and its arguments.
func (s *State) PCall(nargs int) *Error {
	s.Charge(4 * callSteps)
	held := len(s.held)
	failure := s.protect(nargs)
	s.releaseTo(held)
	if failure != nil && failure.Cause != Raised {
		unwind(Nil)
	}
	return failure
}
