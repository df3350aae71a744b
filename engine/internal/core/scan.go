package core

import (
	"math"
	"strconv"
	"strings"
)

// Scan holds the arguments of SCAN, HSCAN, SSCAN or ZSCAN.
type Scan struct {
	Cursor  uint64
	Count   int
	Type    []byte // nil if not given
	pattern []byte
	c       *Ctx
}

// ParseCursor begins a Scan. Redis checks the cursor before the key and the
// options after it.
func (c *Ctx) ParseCursor(arg []byte) (Scan, error) {
	digits, negative := strings.CutPrefix(string(arg), "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if err != nil && len(arg) > 0 {
		return Scan{}, Errorf("invalid cursor")
	}
	if negative {
		cursor = -cursor
	}
	return Scan{Cursor: cursor, Count: 10, pattern: []byte("*"), c: c}, nil
}

// ParseOptions reads MATCH, COUNT and, if allowed, TYPE.
func (s *Scan) ParseOptions(args [][]byte, allowType bool) error {
	for ; len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			return ErrSyntax
		case Is(args[0], "match"):
			s.pattern = args[1]
		case Is(args[0], "type") && allowType:
			s.Type = append([]byte{}, args[1]...)
		case Is(args[0], "count"):
			n, err := Int(args[1])
			if err != nil {
				return err
			}
			if n < 1 {
				return ErrSyntax
			}
			s.Count = int(min(n, math.MaxInt32))
		default:
			return ErrSyntax
		}
	}
	return nil
}

// Matches reports whether MATCH selects name.
func (s *Scan) Matches(name []byte) bool { return s.c.Selects(s.pattern, name) }

// ReplyScan writes the reply of the SCAN family.
func (c *Ctx) ReplyScan(next uint64, items [][]byte) {
	c.Out.Array(2)
	c.Out.BulkInt(int64(next))
	c.Out.Array(len(items))
	for _, item := range items {
		c.Out.Bulk(item)
	}
}
