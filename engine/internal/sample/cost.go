package sample

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// Prices in steps. They are paid in advance, so a reply can stop when the output is full.
const (
	pickSteps  = 5 // writing a name
	valueSteps = 8 // and its value, which may be a score
)

// Bytes of working memory.
const (
	seenBytes    = 48 // for each distinct draw
	indexedBytes = 72 // for each element of a packed collection, which may have been spelled out
)

// DrawSteps is the price of one Source.Draw from n elements. A table takes several tries.
func DrawSteps(n int) int64 { return 2 * cost.DescentSteps(n) }

func (s Source[V]) visitPicks(c *core.Ctx, n int, stepsEach int64) {
	c.Visit(int64(n) * (stepsEach + pickSteps + s.Bytes/int64(s.Len)/cost.BytesPerStep))
}

func (s Source[V]) affordOne(c *core.Ctx) {
	if s.Draw == nil {
		s.visitPicks(c, 1, cost.PackedSteps*int64(s.Len)/2)
	} else {
		s.visitPicks(c, 1, DrawSteps(s.Len))
	}
}

// AffordDistinct draws the time and memory for Distinct, and for writing its n picks.
func (s Source[V]) AffordDistinct(c *core.Ctx, n int) {
	switch {
	case n == 0 && s.Draw != nil:
	case s.Walks(n):
		c.Visit(cost.PackedSteps * int64(s.Len))
		s.visitPicks(c, n, 0)
	default:
		s.visitPicks(c, n, DrawSteps(s.Len)+cost.LookupSteps)
		c.Borrow(seenBytes * int64(n))
	}
}

func (s Source[V]) affordRepeated(c *core.Ctx, n int) {
	if s.Draw != nil {
		s.visitPicks(c, n, DrawSteps(s.Len))
		return
	}
	c.Visit(2 * cost.PackedSteps * int64(s.Len))
	s.visitPicks(c, n, cost.PackedSteps)
	c.Borrow(indexedBytes * int64(s.Len))
}
