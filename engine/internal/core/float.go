package core

import (
	"math"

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

// Float parses a floating-point argument, at the command's expense.
func (c *Ctx) Float(arg []byte) (float64, error) {
	f, ok := c.ParseFloat(arg)
	if !ok {
		return 0, ErrNotFloat
	}
	return f, nil
}
