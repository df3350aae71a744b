package core

import (
	"errors"
	"fmt"
)

// Error is an error reply, beginning with its code.
type Error string

func (e Error) Error() string { return string(e) }

// Errorf returns an Error with the code ERR.
func Errorf(format string, args ...any) error { return Error("ERR " + fmt.Sprintf(format, args...)) }

// Errors that many commands share. Package argv has more.
const (
	ErrSyntax     Error = "ERR syntax error"
	ErrWrongType  Error = "WRONGTYPE Operation against a key holding the wrong kind of value"
	ErrNotInteger Error = "ERR value is not an integer or out of range"
)

// ErrNeedsLog is returned by a handler that finds, on the read path, that it
// has to write. Its output is dropped and it runs again from the log.
var ErrNeedsLog = errors.New("ERR command must run from the log")

// ErrArity is the error for a wrong number of arguments to the named command.
func ErrArity(name string) error {
	return Errorf("wrong number of arguments for '%s' command", name)
}

// Clip shortens a user's text for an error message.
func Clip(text []byte) []byte { return text[:min(len(text), 128)] }
