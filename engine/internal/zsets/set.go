// Package zsets holds the sorted-set value and its commands.
//
// A small set is one pack, in order, each element a score followed by its
// member. A large one is a hash table from member to score beside a tree in
// score order; the two share each member's bytes. Commands resolve scores and
// member names to ranks, and then work on a run of ranks in either form.
//
// Any number of goroutines may read a Set while none writes it. The names it
// hands out are its own: read-only, and good until its next write.
package zsets

import (
	"bytes"
	"iter"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

const (
	typeName = "zset"
	setBytes = 48 // accounted to a Set itself
)

var (
	maxPackedEntries = &core.Setting{
		Name: "zset-max-listpack-entries", Alias: "zset-max-ziplist-entries", Default: "128",
		Summary: "The most members a sorted set may have and stay packed.", Parse: core.IntSetting(0, math.MaxInt64),
	}
	maxPackedValue = &core.Setting{
		Name: "zset-max-listpack-value", Alias: "zset-max-ziplist-value", Default: "64",
		Summary: "The longest member, in bytes, that a packed sorted set may have.", Parse: core.MemorySetting(0, math.MaxInt64),
	}
)

// limits says when a set outgrows its pack, and seeds the table it then gets.
type limits struct {
	entries, nameBytes int64
	seed               uint64
}

func limitsOf(state *core.State) limits {
	return limits{state.Setting(maxPackedEntries), state.Setting(maxPackedValue), state.Seed()}
}

// staysPacked reports whether a set of n members, one of them nameBytes long, may be packed.
func (lim limits) staysPacked(n, nameBytes int) bool {
	return int64(n) <= lim.entries && int64(nameBytes) <= lim.nameBytes
}

// Member is a name and its score, which is never NaN.
type Member struct {
	Name  []byte
	Score float64
}

// compare is the order of a sorted set.
func compare(a, b Member) int {
	switch {
	case a.Score < b.Score:
		return -1
	case a.Score > b.Score:
		return 1
	}
	return bytes.Compare(a.Name, b.Name)
}

// Set is a sorted set. A nil Set can be read, and is empty like a missing key.
type Set struct {
	small packed // unless large is set
	large *indexed
}

// Type implements core.Value.
func (*Set) Type() string { return typeName }

// Encoding implements core.Value.
func (s *Set) Encoding() string {
	if s.large != nil {
		return "skiplist"
	}
	return "listpack"
}

// Size implements core.Value.
func (s *Set) Size() int64 {
	if s.large != nil {
		return setBytes + s.large.size()
	}
	return setBytes + cost.Allocated(s.small.End())
}

// Clone implements core.Value.
func (s *Set) Clone() core.Value {
	if s.large != nil {
		return &Set{large: s.large.clone()}
	}
	return &Set{small: packed{s.small.Clone()}}
}

// Len returns the number of members.
func (s *Set) Len() int {
	switch {
	case s == nil:
		return 0
	case s.large != nil:
		return s.large.scores.Len()
	}
	return s.small.Len()
}

// Score returns the score of the member with that name.
func (s *Set) Score(name []byte) (score float64, found bool) {
	switch {
	case s == nil:
		return 0, false
	case s.large != nil:
		return s.large.scores.Get(name)
	}
	_, score, found = s.small.find(name)
	return score, found
}

// All iterates over names and scores, from the lowest score up.
func (s *Set) All() iter.Seq2[[]byte, float64] { return s.Slice(0, s.Len(), false) }

// Slice iterates over the n members from rank first up, or over the same members
// in reverse. They must exist.
func (s *Set) Slice(first, n int, reverse bool) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		switch {
		case n == 0:
		case s.large != nil:
			s.large.order.root.walk(first, first+n, reverse, yield)
		default:
			s.small.walk(first, n, reverse, yield)
		}
	}
}

// NamesFrom iterates over the names after the skip lowest, or backwards from below the
// skip highest. c pays for finding the first.
func (s *Set) NamesFrom(c *core.Ctx, skip int, backwards bool) iter.Seq[[]byte] {
	c.Visit(s.seekSteps())
	first := skip
	if backwards {
		first = 0
	}
	return func(yield func([]byte) bool) {
		for name := range s.Slice(first, s.Len()-skip, backwards) {
			if !yield(name) {
				return
			}
		}
	}
}

// Between iterates, in order, over the members with low <= score < high. c pays for
// finding them, and the caller for those that it takes.
func (s *Set) Between(c *core.Ctx, low, high float64) iter.Seq2[[]byte, float64] {
	first, n := interval{by: byScore, low: bound{score: low}, high: bound{score: high, open: true}}.locate(c, s)
	return s.Slice(first, n, false)
}

// search returns the rank of the first member for which before is false. It
// must be false for all later ones too.
func (s *Set) search(before func(Member) bool) int {
	switch {
	case s == nil:
		return 0
	case s.large != nil:
		return s.large.order.search(before)
	}
	rank, _ := s.small.search(before)
	return rank
}

// rank returns how many members come before m.
func (s *Set) rank(m Member) int {
	return s.search(func(other Member) bool { return compare(other, m) < 0 })
}

func (s *Set) at(rank int) Member {
	if s.large != nil {
		return s.large.order.at(rank)
	}
	m, _ := s.small.at(s.small.Offset(rank))
	return m
}

// put adds m, or changes its score. The representation stays as it is.
func (s *Set) put(m Member) {
	if s.large != nil {
		s.large.put(m)
		return
	}
	s.small.remove(m.Name)
	s.small.insert(m)
}

func (s *Set) remove(name []byte) bool {
	if s.large != nil {
		return s.large.remove(name)
	}
	return s.small.remove(name)
}

// removeSlice removes the n members from rank first up.
func (s *Set) removeSlice(first, n int) {
	switch {
	case n == s.Len():
		*s = Set{}
	case s.large != nil:
		s.large.removeSlice(first, n)
	default:
		s.small.Splice(s.small.Offset(first), n)
	}
}

// expect unpacks the set unless staysPacked allows n and nameBytes.
func (s *Set) expect(lim limits, n, nameBytes int) {
	if s.large != nil || lim.staysPacked(n, nameBytes) {
		return
	}
	large := newIndexed(lim.seed)
	for name, score := range s.All() {
		large.push(Member{name, score})
	}
	*s = Set{large: large}
}
