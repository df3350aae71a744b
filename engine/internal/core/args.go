package core

import (
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

const (
	// MaxStringBytes is the size limit of a string value.
	MaxStringBytes = 512 << 20
	// MaxRandomCount bounds the repeats a negative count may ask of
	// SRANDMEMBER, HRANDFIELD and ZRANDMEMBER.
	MaxRandomCount = 10_000_000

	maxWordBytes = 64
)

// Is reports whether arg is word, which is lower case, in any letter case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if lower(b) != word[i] {
			return false
		}
	}
	return true
}

// Word returns arg in lower case, to switch on. It returns "" for an argument
// too long to be a keyword.
func Word(arg []byte) string {
	var scratch [maxWordBytes]byte
	return string(appendWord(scratch[:0], arg))
}

func appendWord(dst, arg []byte) []byte {
	if len(arg) <= maxWordBytes {
		for _, b := range arg {
			dst = append(dst, lower(b))
		}
	}
	return dst
}

func lower(b byte) byte {
	if 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}

// Int parses an integer argument.
func Int(arg []byte) (int64, error) {
	if n, ok := num.ParseInt(arg); ok {
		return n, nil
	}
	return 0, ErrNotInteger
}

// IntIn parses an integer from lo to hi. If fail is not nil it replaces both
// of the usual errors.
func IntIn(arg []byte, lo, hi int64, fail error) (int64, error) {
	n, ok := num.ParseInt(arg)
	switch {
	case ok && lo <= n && n <= hi:
		return n, nil
	case fail != nil:
		return 0, fail
	case !ok:
		return 0, ErrNotInteger
	}
	return 0, Errorf("value is out of range, value must between %d and %d", lo, hi)
}

// Count parses an integer that must not be negative.
func Count(arg []byte) (int64, error) { return IntIn(arg, 0, math.MaxInt64, ErrNotPositive) }

// DBIndex parses the number of a database.
func DBIndex(arg []byte) (int, error) {
	n, err := IntIn(arg, math.MinInt32, math.MaxInt32, nil)
	if err == nil && (n < 0 || n >= Databases) {
		return 0, ErrDBRange
	}
	return int(n), err
}

// Add returns a+b, or ErrOverflow.
func Add(a, b int64) (int64, error) {
	if sum := a + b; (sum > a) == (b > 0) {
		return sum, nil
	}
	return 0, ErrOverflow
}

// Span resolves the inclusive, possibly negative indexes of LRANGE and its kin
// against a length. It returns the first index and how many follow.
func Span(start, stop int64, length int) (first, n int) {
	if start < 0 {
		start = max(start+int64(length), 0)
	}
	if stop < 0 {
		stop += int64(length)
	}
	if stop = min(stop, int64(length)-1); start > stop {
		return 0, 0
	}
	return int(start), int(stop - start + 1)
}

// Timeout parses a blocking command's timeout in seconds into a deadline for
// Block, 0 for none.
func (c *Ctx) Timeout(arg []byte) (int64, error) {
	seconds, ok := c.ParseFloat(arg)
	if !ok {
		return 0, Errorf("timeout is not a float or out of range")
	}
	// Rounded up, so that a tiny timeout does not mean for ever.
	ms := math.Ceil(seconds * 1000)
	if ms >= math.MaxInt64 {
		return 0, Errorf("timeout is out of range")
	}
	return c.deadlineAfter(int64(max(ms, -1)))
}

// TimeoutMillis is Timeout for a whole number of milliseconds.
func (c *Ctx) TimeoutMillis(arg []byte) (int64, error) {
	ms, ok := num.ParseInt(arg)
	if !ok {
		return 0, Errorf("timeout is not an integer or out of range")
	}
	return c.deadlineAfter(ms)
}

func (c *Ctx) deadlineAfter(ms int64) (int64, error) {
	switch {
	case ms < 0:
		return 0, Errorf("timeout is negative")
	case ms == 0:
		return 0, nil
	case ms >= math.MaxInt64-c.Now:
		return 0, Errorf("timeout is out of range")
	}
	return c.Now + ms, nil
}

// Help is the handler of every HELP subcommand. It lists the siblings.
func Help(c *Ctx, _ [][]byte) error {
	parent := c.Cmd.Parent
	c.Out.Array(1 + 2*len(parent.Subcommands))
	c.Out.Status(strings.ToUpper(parent.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, sub := range parent.Subcommands {
		c.Out.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		c.Out.Status("    " + sub.Summary)
	}
	return nil
}

// HelpCommand declares a container's HELP subcommand.
func HelpCommand(since string) *Command {
	return &Command{
		Name: "help", Arity: 2, Flags: Loading | Stale, Route: Always(Stateless), Since: since,
		Summary: "List the subcommands.", Handler: Help,
	}
}

// maxLifetimeMillis is almost 35 years.
const maxLifetimeMillis = 1 << 40

// Lifetime parses a positive number of milliseconds into a deadline.
func (c *Ctx) Lifetime(arg []byte) (int64, error) {
	ms, err := Int(arg)
	if err == nil && (ms < 1 || ms > maxLifetimeMillis) {
		err = Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
	}
	return c.Now + ms, err
}
