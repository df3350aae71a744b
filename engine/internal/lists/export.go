package lists

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// What SORT needs of a list, beside Build.

// From iterates over the elements after the first skip, or backwards from before the
// last skip. c pays for finding the first.
func (l *List) From(c *core.Ctx, skip int, backwards bool) iter.Seq[[]byte] {
	c.Visit(l.seekSteps(skip))
	if backwards {
		return l.walk(right, skip)
	}
	return l.walk(left, skip)
}

// MaxSize bounds the Size of a list whose elements have that pack.Cost in all.
func MaxSize(packedBytes int) int64 { return sizeOf(packedBytes, true) }
