package core

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// KeySpec locates some of a command's keys, as Redis's key specifications do.
type KeySpec struct {
	Flags string // as COMMAND spells them, such as "RW access delete"

	// The search begins at Index or, if Keyword is set, just after the first
	// such word from Index on. With neither, only FindKeys knows the position.
	Index   int
	Keyword string

	// If Counted, the argument there says how many keys follow. Otherwise keys
	// run from there to Last, which is relative to it or, if negative, to the
	// end. Step is their distance, 0 meaning 1. If Limit is n > 1, only the
	// first 1/n of the remaining arguments are keys.
	Counted           bool
	Last, Step, Limit int
}

// KeyRef is the position of a key among a command's arguments.
type KeyRef struct {
	Index int
	Flags string
}

func (cmd *Command) hasMovableKeys() bool {
	for _, spec := range cmd.Keys {
		if spec.Counted || spec.Keyword != "" {
			return true
		}
	}
	// With variable flags, FindKeys only tells how the key is used, not where it is.
	return cmd.FindKeys != nil && (len(cmd.Keys) != 1 || !strings.Contains(cmd.Keys[0].Flags, "variable_flags"))
}

// KeysOf returns the keys that a call names. ok is false if a count of keys is
// malformed, which the command itself will refuse.
func (cmd *Command) KeysOf(args [][]byte) (refs []KeyRef, ok bool) { return cmd.AppendKeys(nil, args) }

// AppendKeys is KeysOf with room for the result, which it may use.
func (cmd *Command) AppendKeys(refs []KeyRef, args [][]byte) (_ []KeyRef, ok bool) {
	if cmd.FindKeys != nil {
		return cmd.appendWrappedKeys(cmd.FindKeys(args), args), true
	}
	for _, spec := range cmd.Keys {
		first, last, ok := spec.bounds(args)
		if !ok {
			return nil, false
		}
		for i := first; i <= last && i < len(args); i += max(spec.Step, 1) {
			refs = append(refs, KeyRef{i, spec.Flags})
		}
	}
	return refs, true
}

func (spec KeySpec) bounds(args [][]byte) (first, last int, ok bool) {
	first = spec.Index
	if spec.Keyword != "" {
		for first < len(args) && !keyword.Is(args[first], spec.Keyword) {
			first++
		}
		first++
	}
	switch {
	case first >= len(args):
		return 0, -1, true
	case spec.Counted:
		n, ok := num.ParseInt(args[first])
		step := max(spec.Step, 1)
		return first + 1, first + int(n)*step, ok && 0 <= n && n <= int64((len(args)-first-1)/step)
	case spec.Last >= 0:
		return first, first + spec.Last, true
	}
	return first, first + (len(args)-first)/max(spec.Limit, 1) + spec.Last, true
}
