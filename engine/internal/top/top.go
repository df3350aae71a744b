// Package top sorts what a command finds, and keeps only as much as its LIMIT or COUNT needs.
//
// It draws the time and the working memory for that. A List belongs to one command.
package top

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// minSpare is the least room for new items between two sorts, and the first capacity.
const minSpare = 16

// Order describes items of type T.
type Order[T any] struct {
	// Compare must tell any two items apart, so that the result does not depend on the algorithm.
	Compare func(a, b T) int
	// TextBytes, if set, returns how much of an item Compare may have to read.
	TextBytes func(T) int
	ItemBytes int64 // of working memory
}

// List holds the first items by an Order.
type List[T any] struct {
	Order[T]
	c          *core.Ctx
	items      []T
	keep, most int  // most is the length at which it is cut back to keep
	cut        bool // items[:keep] are sorted, and nothing after the last of them is wanted
}

// New returns a List of the first keep items out of at most total.
func New[T any](c *core.Ctx, order Order[T], keep, total int) *List[T] {
	keep = min(keep, total)
	return &List[T]{Order: order, c: c, keep: keep, most: min(keep+max(keep/2, minSpare), total)}
}

// Expect makes room at once, for a caller that will add all of total.
func (l *List[T]) Expect() { l.resize(l.most) }

// Add offers an item. The caller pays for one comparison with it.
func (l *List[T]) Add(item T) {
	if l.keep == 0 || l.cut && l.Compare(item, l.items[l.keep-1]) > 0 {
		return
	}
	switch n := len(l.items); n {
	case l.most:
		l.items, l.cut = l.Sorted(), true
	case cap(l.items):
		l.resize(min(n+max(n/2, minSpare), l.most))
	}
	l.items = append(l.items, item)
}

func (l *List[T]) resize(capacity int) {
	l.c.Borrow(l.ItemBytes * int64(capacity-cap(l.items)))
	l.items = append(make([]T, 0, capacity), l.items...)
}

// Sorted returns the items that are kept, in order.
func (l *List[T]) Sorted() []T {
	var textBytes int64
	if l.TextBytes != nil {
		for _, item := range l.items {
			textBytes += int64(l.TextBytes(item))
		}
	}
	l.c.Visit(cost.SortSteps(len(l.items), textBytes))
	slices.SortFunc(l.items, l.Compare)
	return l.items[:min(len(l.items), l.keep)]
}
