package client

import (
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// outcome is what an attempt's error says about its command.
type outcome int

const (
	answered   outcome = iota // the reply stands, whether it is an error or not
	notApplied                // and never will be
	unknown
)

// ranError is the error of a command that is known to have run. A script can fail with
// any text, so this is never taken for the node's verdict, whatever it says.
type ranError struct{ error }

func ran(err error) error {
	if err == nil {
		return nil
	}
	return ranError{err}
}

// replyError returns the error of an answered attempt as the server gave it.
func replyError(err error) error {
	if wrapped, ok := errors.AsType[ranError](err); ok {
		return wrapped.error
	}
	return err
}

func outcomeOf(err error) outcome {
	switch {
	case err == nil, is[ranError](err), isUnencodable(err):
		return answered
	case is[*unsentError](err), hasCode(err, "UNAVAILABLE"):
		return notApplied
	case is[redis.Error](err) && !hasCode(err, "UNCERTAIN"):
		return answered
	}
	return unknown
}

// isUnencodable reports whether go-redis could not write an argument, and so never finished
// the command. No node would do better.
func isUnencodable(err error) bool {
	return !is[redis.Error](err) && strings.HasPrefix(err.Error(), "redis: can't marshal ")
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// replyText returns the text of an error reply, and "" for any other error.
func replyText(err error) string {
	if reply, ok := errors.AsType[redis.Error](err); ok {
		return reply.Error()
	}
	return ""
}

// hasCode reports whether err is an error reply whose first word is among codes.
func hasCode(err error, codes ...string) bool {
	code, _, _ := strings.Cut(replyText(err), " ")
	return slices.Contains(codes, code)
}

// isFull reports whether the server refused a write for lack of memory or disk.
func isFull(err error) bool { return hasCode(err, "OOM", "MISCONF") }

// isUnsupported reports whether the server lacks a command or option of feature level 2:
// it is the first release, or its cluster has not finished the upgrade.
func isUnsupported(err error) bool {
	text := replyText(err)
	return strings.HasPrefix(text, "ERR unknown command") ||
		strings.HasPrefix(text, "ERR syntax error") ||
		strings.HasPrefix(text, "ERR wrong number of arguments") ||
		strings.HasPrefix(text, "ERR '") && strings.Contains(text, "' needs feature level ")
}

// isWithheld reports whether this server or this user has to do without a newer command.
func isWithheld(err error) bool { return isUnsupported(err) || hasCode(err, "NOPERM") }
