package zsets

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/sets"
)

// operand is a sorted set, or a plain one whose scores are all 1.
type operand interface {
	Len() int
	Probe(c *core.Ctx, name []byte) (float64, bool)
	All() iter.Seq2[[]byte, float64]
}

type plainSet struct{ *sets.Set }

func (s plainSet) Probe(c *core.Ctx, name []byte) (float64, bool) { return 1, s.Set.Probe(c, name) }

func (s plainSet) All() iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		for name := range s.Set.All() {
			if !yield(name, 1) {
				return
			}
		}
	}
}

// input is an operand with its weight.
type input struct {
	operand
	weight float64
}

// weigh scales a score. The conversion keeps the product from being fused with
// the sum it goes into, which only some CPUs would do.
func (in input) weigh(score float64) float64 { return float64(in.weight * score) }

// smallestFirst sorts inputs by size. Sums are taken in that order, as in Redis,
// where it decides their rounding.
func smallestFirst(c *core.Ctx, inputs []input) {
	c.Visit(2 * cost.SortSteps(len(inputs), 0))
	slices.SortStableFunc(inputs, func(a, b input) int { return cmp.Compare(a.Len(), b.Len()) })
}

// distinct returns the inputs without any repeats of an operand.
func distinct(inputs []input) []input {
	seen := make(map[operand]bool, len(inputs))
	return slices.DeleteFunc(slices.Clone(inputs), func(in input) bool {
		again := seen[in.operand]
		seen[in.operand] = true
		return again
	})
}

// aggregate is how a member's scores in several inputs become one.
type aggregate uint8

const (
	sum aggregate = iota
	minimum
	maximum
)

func (a aggregate) fold(total, score float64) float64 {
	switch {
	case a == sum:
		return zeroIfNaN(total + score)
	case a == minimum && score < total, a == maximum && score > total:
		return score
	}
	return total
}

func zeroIfNaN(score float64) float64 {
	if math.IsNaN(score) {
		return 0
	}
	return score
}

// Bytes of working memory for a member, with the slack of what holds it. Names are not copied.
const (
	listedBytes = MemberBytes + MemberBytes/4
	mappedBytes = 56
)

// borrowForNext borrows for one more item after n, a block at a time.
func borrowForNext(c *core.Ctx, n int, itemBytes int64) {
	const block = 64
	if n%block == 0 {
		c.Borrow(block * itemBytes)
	}
}

// Append is append for a slice that takes working memory.
func Append(c *core.Ctx, members []Member, m Member) []Member {
	borrowForNext(c, len(members), listedBytes)
	return append(members, m)
}

func unite(c *core.Ctx, inputs []input, how aggregate) (members []Member) {
	smallestFirst(c, inputs)
	index := map[string]int{}
	for k, in := range inputs {
		for name, score := range in.All() {
			c.Visit(mapSteps + passSteps(name))
			score = zeroIfNaN(in.weigh(score))
			if i, found := index[string(name)]; found {
				members[i].Score = how.fold(members[i].Score, score)
				continue
			}
			if k < len(inputs)-1 { // nothing will look for those of the last, which is the largest
				borrowForNext(c, len(index), mappedBytes)
				index[nocopy.String(name)] = len(members)
			}
			members = Append(c, members, Member{name, score})
		}
	}
	return members
}

func intersect(c *core.Ctx, inputs []input, how aggregate) iter.Seq[Member] {
	smallestFirst(c, inputs)
	return func(yield func(Member) bool) {
	candidates:
		for name, score := range inputs[0].All() {
			c.Visit(passSteps(name))
			total := zeroIfNaN(inputs[0].weigh(score))
			for _, in := range inputs[1:] {
				score, found := in.Probe(c, name)
				if !found {
					continue candidates
				}
				total = how.fold(total, in.weigh(score))
			}
			if !yield(Member{name, total}) {
				return
			}
		}
	}
}

// subtract returns the members of from that none of others has. It pools the
// smaller ones, so that each costs its own size at most, however many there are.
func subtract(c *core.Ctx, from input, others []input) (members []Member) {
	var large []input
	pool := map[string]struct{}{}
	for _, in := range distinct(others) {
		if in.Len() >= from.Len()/4 {
			large = append(large, in)
			continue
		}
		c.Borrow(mappedBytes * int64(in.Len()))
		for name := range in.All() {
			c.Visit(mapSteps + passSteps(name))
			pool[nocopy.String(name)] = struct{}{}
		}
	}
	for name, score := range from.All() {
		c.Visit(min(mapSteps, int64(len(pool))) + passSteps(name))
		_, found := pool[string(name)]
		for i := 0; i < len(large) && !found; i++ {
			_, found = large[i].Probe(c, name)
		}
		if !found {
			members = Append(c, members, Member{name, score})
		}
	}
	return members
}
