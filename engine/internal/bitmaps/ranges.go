package bitmaps

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// parseUnit returns the size in bits of the unit that an optional last argument names.
func parseUnit(args [][]byte) (int64, error) {
	switch {
	case len(args) == 0 || keyword.Is(args[0], "byte"):
		return 8, nil
	case keyword.Is(args[0], "bit"):
		return 1, nil
	}
	return 0, core.ErrSyntax
}

// bitSpan resolves inclusive offsets, in units, to a half-open range of the bits of s.
func bitSpan(s []byte, start, end, unit int64) (from, to int64) {
	from, to = argv.StringSpan(start, end, int64(len(s))*8/unit)
	return from * unit, to * unit
}

func bitCount(c *core.Ctx, args [][]byte) error {
	s, found, err := c.GetString(args[1])
	if err != nil {
		return err
	}
	from, to := int64(0), int64(len(s))*8
	if found && len(args) > 2 {
		if from, to, err = parseCountRange(s, args[2:]); err != nil {
			return err
		}
	}
	c.VisitBytes(int((to - from) / 8))
	c.Out.Int(countOnes(s, from, to))
	return nil
}

func parseCountRange(s []byte, args [][]byte) (from, to int64, err error) {
	if len(args) < 2 || len(args) > 3 {
		return 0, 0, core.ErrSyntax
	}
	start, err := argv.Int(args[0])
	if err != nil {
		return 0, 0, err
	}
	end, err := argv.Int(args[1])
	if err != nil || end < start && start < 0 {
		return 0, 0, err
	}
	unit, err := parseUnit(args[2:])
	if err != nil {
		return 0, 0, err
	}
	from, to = bitSpan(s, start, end, unit)
	return from, to, nil
}

func bitPos(c *core.Ctx, args [][]byte) error {
	bit, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	if bit != 0 && bit != 1 {
		return core.Errorf("The bit argument must be 1 or 0.")
	}
	s, found, err := c.GetString(args[1])
	if err != nil {
		return err
	}
	if !found {
		c.Out.Int(-bit) // all zeros: one is first, and there is no other bit
		return nil
	}
	from, to, err := parsePosRange(s, args[3:])
	if err != nil {
		return err
	}
	at := search(c, s, from, to, uint64(bit))
	if openEnded := len(args) < 5; at < 0 && bit == 0 && openEnded && from < to {
		at = to // the first of the zeros beyond the string
	}
	c.Out.Int(at)
	return nil
}

// search is find that pays for the bytes up to the bit, a block at a time.
func search(c *core.Ctx, s []byte, from, to int64, bit uint64) int64 {
	const blockBits = 8 * 64 << 10
	for ; from < to; from += blockBits {
		end := min(from+blockBits, to)
		if at := find(s, from, end, bit); at >= 0 {
			c.VisitBytes(int((at - from) / 8))
			return at
		}
		c.VisitBytes(int((end - from) / 8))
	}
	return -1
}

// parsePosRange differs from parseCountRange as Redis does: either offset may
// be left out, and a bad unit is reported before a bad end.
func parsePosRange(s []byte, args [][]byte) (from, to int64, err error) {
	if len(args) > 3 {
		return 0, 0, core.ErrSyntax
	}
	start, end := int64(0), int64(-1)
	if len(args) > 0 {
		if start, err = argv.Int(args[0]); err != nil {
			return 0, 0, err
		}
	}
	unit, err := parseUnit(args[min(2, len(args)):])
	if err == nil && len(args) > 1 {
		end, err = argv.Int(args[1])
	}
	if err != nil {
		return 0, 0, err
	}
	from, to = bitSpan(s, start, end, unit)
	return from, to, nil
}
