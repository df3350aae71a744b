package core

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Some numerals can be rounded only by long arithmetic, which takes longer with more
// digits and a larger exponent.
const (
	plainFloatBytes = 15 // so few digits are exact
	longFloatBytes  = 32
	digitSteps      = 8
	hardFloatSteps  = 3000
)

// ParseFloat is num.ParseFloat at the command's expense.
func (c *Ctx) ParseFloat(text []byte) (f float64, ok bool) {
	f, ok = num.ParseFloat(text)
	size := math.Abs(f)
	switch {
	case !ok || len(text) > longFloatBytes || size < 1e-99 && size != 0 || size > 1e99 && size <= math.MaxFloat64:
		c.Visit(hardFloatSteps + int64(len(text)/2))
	case len(text) > plainFloatBytes:
		c.Visit(digitSteps * int64(len(text)-plainFloatBytes+3))
	}
	return f, ok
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

// maxLifetimeMillis is almost 35 years.
const maxLifetimeMillis = 1 << 40

// Lifetime parses a positive number of milliseconds into a deadline.
func (c *Ctx) Lifetime(arg []byte) (int64, error) {
	ms, ok := num.ParseInt(arg)
	switch {
	case !ok:
		return c.Now, ErrNotInteger
	case ms < 1 || ms > maxLifetimeMillis:
		return c.Now + ms, Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
	}
	return c.Now + ms, nil
}

// MultiPop holds the arguments of LMPOP, ZMPOP and their blocking forms.
type MultiPop struct {
	Keys [][]byte
	// FromLast says that the second of the two ends was named.
	FromLast        bool
	Count, Deadline int64
}

// ParseMultiPop parses the running command, whose ends are called first and last.
func (c *Ctx) ParseMultiPop(args [][]byte, first, last string) (p MultiPop, err error) {
	blocking, rest := c.Cmd.Flags&Blocking != 0, args[1:]
	if blocking {
		rest = args[2:]
	}
	n, err := parsePositive(rest[0], "numkeys")
	if err != nil {
		return p, err
	}
	if n >= int64(len(rest)-1) || !keyword.Is(rest[n+1], first) && !keyword.Is(rest[n+1], last) {
		return p, ErrSyntax
	}
	p = MultiPop{Keys: rest[1 : n+1], FromLast: keyword.Is(rest[n+1], last), Count: 1}
	rest = rest[n+2:]
	if len(rest) >= 2 && keyword.Is(rest[0], "count") {
		p.Count, err = parsePositive(rest[1], "count")
		rest = rest[2:]
	}
	if err == nil && len(rest) > 0 {
		err = ErrSyntax
	}
	if err == nil && blocking {
		p.Deadline, err = c.Timeout(args[1])
	}
	return p, err
}

// parsePositive parses the argument of that name.
func parsePositive(arg []byte, name string) (int64, error) {
	n, ok := num.ParseInt(arg)
	if !ok || n < 1 {
		return 0, Errorf("%s should be greater than 0", name)
	}
	return n, nil
}
