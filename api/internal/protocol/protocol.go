// Package protocol parses the arguments, and writes the reply shapes, that several of the
// server's own commands have in common. It has no state.
package protocol

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// RedisVersion is the Redis whose replies Redoubt gives.
const RedisVersion = "7.2.6"

// Forever is a wait that never ends, and can still be added to a time.
const Forever time.Duration = math.MaxInt64 / 2

// MaxNameBytes bounds what a client calls itself and its library.
const MaxNameBytes = 1024

// Keyword returns an argument in lower case, clipped if it is too long to be one.
func Keyword(arg []byte) string { return strings.ToLower(string(engine.Clip(arg))) }

// ArgsBytes returns the size of a command as the limits on requests count it.
func ArgsBytes(args [][]byte) (n int) {
	for _, arg := range args {
		n += len(arg) + 1
	}
	return n
}

// ErrSubcommandSyntax is Redis's error for a subcommand with too many arguments.
func ErrSubcommandSyntax(args [][]byte) error {
	return engine.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", args[1], strings.ToUpper(string(args[0])))
}

// ParseTimeout reads milliseconds.
func ParseTimeout(arg []byte) (time.Duration, error) {
	millis, err := engine.Int(arg)
	switch {
	case err != nil:
		return 0, engine.Errorf("timeout is not an integer or out of range")
	case millis < 0:
		return 0, engine.Errorf("timeout is negative")
	case millis > math.MaxInt64-time.Now().UnixMilli():
		return 0, engine.Errorf("timeout is out of range")
	}
	return Millis(millis), nil
}

// Millis converts a timeout, to Forever at most.
func Millis(millis int64) time.Duration {
	return time.Duration(min(millis, Forever.Milliseconds())) * time.Millisecond
}

// CheckClientName refuses a name that would break a line of CLIENT LIST.
func CheckClientName(name []byte) error {
	if len(name) > MaxNameBytes {
		return engine.Errorf("Client names cannot be longer than %d bytes.", MaxNameBytes)
	}
	if !IsWord(name) {
		return engine.Errorf("Client names cannot contain spaces, newlines or special characters.")
	}
	return nil
}

// IsWord reports whether text is printable ASCII without spaces.
func IsWord(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' })
}

// WriteStrings writes a collection whose header is written by begin, such as (*resp.Writer).Array.
func WriteStrings(w *resp.Writer, begin func(*resp.Writer, int), all []string) {
	begin(w, len(all))
	for _, s := range all {
		w.BulkString(s)
	}
}

// Flag is a word that a reply lists only if it is set.
type Flag struct {
	Name string
	Set  bool
}

// SetFlags returns the names of the flags that are set.
func SetFlags(flags []Flag) (names []string) {
	for _, f := range flags {
		if f.Set {
			names = append(names, f.Name)
		}
	}
	return names
}
