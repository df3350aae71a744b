package core

import "math"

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
	n, err := IntIn(rest[0], 1, math.MaxInt64, Error("ERR numkeys should be greater than 0"))
	if err != nil {
		return p, err
	}
	if n >= int64(len(rest)-1) || !Is(rest[n+1], first) && !Is(rest[n+1], last) {
		return p, ErrSyntax
	}
	p = MultiPop{Keys: rest[1 : n+1], FromLast: Is(rest[n+1], last), Count: 1}
	if rest = rest[n+2:]; len(rest) >= 2 && Is(rest[0], "count") {
		p.Count, err = IntIn(rest[1], 1, math.MaxInt64, Error("ERR count should be greater than 0"))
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
