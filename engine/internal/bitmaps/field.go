package bitmaps

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// field is an integer at some place in a string. Every value fits an int64,
// because an unsigned field has at most 63 bits.
type field struct {
	offset int64
	width  int
	signed bool
}

func parseField(encoding, offset []byte) (f field, err error) {
	var width int64
	if len(encoding) > 0 && (encoding[0] == 'i' || encoding[0] == 'u') {
		f.signed = encoding[0] == 'i'
		if n, ok := num.ParseInt(encoding[1:]); ok {
			width = n
		}
	}
	if width < 1 || width > 64 || width == 64 && !f.signed {
		return f, core.Errorf("Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
	}
	f.width = int(width)
	if len(offset) > 0 && offset[0] == '#' {
		f.offset, err = parseOffset(offset[1:], width)
	} else {
		f.offset, err = parseOffset(offset, 1)
	}
	return f, err
}

func (f field) end() int64 { return f.offset + int64(f.width) }

func (f field) bounds() (lowest, highest int64) {
	if f.signed {
		lowest = -1 << (f.width - 1)
		return lowest, ^lowest
	}
	return 0, ^(-1 << f.width)
}

// wrap returns what the field reads as after storing the low bits of v.
func (f field) wrap(v int64) int64 {
	spare := 64 - f.width
	if f.signed {
		return v << spare >> spare
	}
	return int64(uint64(v) << spare >> spare)
}

func (f field) get(s []byte) int64 { return f.wrap(int64(load(s, f.offset, f.width))) }

// add returns old+delta if the field can hold it, or else the bound it passes.
func (f field) add(old, delta int64) (sum int64, fits bool) {
	lowest, highest := f.bounds()
	sum, err := argv.Add(old, delta)
	switch {
	case err == nil && lowest <= sum && sum <= highest:
		return sum, true
	case delta > 0:
		return highest, false
	}
	return lowest, false
}

// hold returns v if the field can hold it, or else the bound that Redis picks.
// That is the upper one for a negative v that Redis sees as huge: in an unsigned
// field, and when its distance from the upper bound overflows.
func (f field) hold(v int64) (held int64, fits bool) {
	lowest, highest := f.bounds()
	if v < lowest && (!f.signed || highest-v < 0) {
		return highest, false
	}
	return f.add(0, v)
}
