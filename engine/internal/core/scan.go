package core

import (
	"math"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// ScanBatch is how many elements a scan collects at a time, whatever its COUNT.
	ScanBatch = 1024
	// ScanSteps is for passing an element of a large table.
	ScanSteps = 2
)

// Scan holds the arguments of SCAN, HSCAN, SSCAN or ZSCAN.
type Scan struct {
	Cursor  uint64
	Count   int
	Type    []byte // nil if not given
	pattern []byte
	c       *Ctx
	passed  *int // counts the calls of Matches, for ScanValue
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

// Matches reports whether MATCH selects name. A scan calls it once for each element
// that it passes, and so pays for that.
func (s *Scan) Matches(name []byte) bool {
	s.c.Charge(ScanSteps)
	if s.passed != nil {
		*s.passed++
		if *s.passed > ScanBatch { // a packed collection comes at once
			s.c.Borrow(scannedItemBytes)
		}
	}
	return s.c.Selects(s.pattern, name)
}

// EndScan makes the n items written since mark into the reply of the SCAN family.
func (c *Ctx) EndScan(mark int, next uint64, n int) {
	c.Out.HeaderAt(mark, func(w *resp.Writer, n int) {
		w.Array(2)
		w.BulkInt(int64(next))
		w.Array(n)
	}, n)
}
