package core

import (
	"math"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// ScanBatch is how many elements a scan collects at a time, whatever its COUNT.
const ScanBatch = 1024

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
	cursor, err := Cursor(arg)
	return Scan{Cursor: cursor, Count: 10, pattern: []byte("*"), c: c}, err
}

// Cursor reads one as C's strtoul does.
func Cursor(arg []byte) (uint64, error) {
	digits, negative := strings.CutPrefix(string(arg), "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if err != nil && len(arg) > 0 {
		return 0, Errorf("invalid cursor")
	}
	if negative {
		cursor = -cursor
	}
	return cursor, nil
}

// ParseOptions reads MATCH, COUNT and, if allowed, TYPE.
func (s *Scan) ParseOptions(args [][]byte, allowType bool) error {
	for ; len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			return ErrSyntax
		case keyword.Is(args[0], "match"):
			s.pattern = args[1]
		case keyword.Is(args[0], "type") && allowType:
			s.Type = append([]byte{}, args[1]...)
		case keyword.Is(args[0], "count"):
			n, ok := num.ParseInt(args[1])
			if !ok {
				return ErrNotInteger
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
	s.c.Charge(cost.ScanSteps)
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

// scannedItemBytes is what a step may hold for an element: two slices, in a slice that grows.
const scannedItemBytes = 112

// ScanValue is the handler of HSCAN, SSCAN and ZSCAN around step, which is
// called if the key exists and returns the next cursor and what it found.
// A large COUNT takes several steps.
func ScanValue[V interface {
	Value
	comparable
}](c *Ctx, args [][]byte, step func(v V, scan Scan) (next uint64, found [][]byte)) error {
	scan, err := c.ParseCursor(args[2])
	if err != nil {
		return err
	}
	var missing V
	v, err := Get[V](c, args[1])
	switch {
	case err != nil:
		return err
	case v == missing:
		c.EndScan(c.Out.Len(), 0, 0)
		return nil
	}
	if err := scan.ParseOptions(args[3:], false); err != nil {
		return err
	}
	mark, items, meter, passed := c.Out.Len(), 0, c.Meter(), 0
	scan.passed = &passed
	for left := scan.Count; left > 0; left -= passed {
		var found [][]byte
		scan.Count, passed = min(left, ScanBatch), 0
		scan.Cursor, found = step(v, scan)
		for _, item := range found {
			meter.Add(cost.ScanSteps * cost.BytesPerStep) // it is seldom in the cache
			meter.Bulk(item)
		}
		items += len(found)
		if scan.Cursor == 0 {
			break
		}
	}
	meter.Flush()
	c.EndScan(mark, scan.Cursor, items)
	return nil
}
