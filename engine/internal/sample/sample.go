// Package sample picks random elements of a collection, and answers
// SRANDMEMBER, HRANDFIELD and ZRANDMEMBER with them.
//
// Every element is equally likely, and the picks depend only on the
// collection's order and the random source. The package keeps no state and
// never writes to a collection; the names it yields are the collection's own.
package sample

import (
	"iter"
	"math/rand/v2"

	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Source is a collection of distinct names, each with a value. It is not empty.
type Source[V any] struct {
	Len int
	// Bytes is the collection's size. Picks are uniform, so each is priced as an average element.
	Bytes int64
	// All visits the elements. Names stay good until the collection is written.
	All iter.Seq2[[]byte, V]
	// Draw picks one element uniformly. It is nil for a packed collection, where
	// that would take a walk each time.
	Draw func(*rand.Rand) ([]byte, V)
}

// drawCost is how many elements a walk passes in the time of one distinct draw.
const drawCost = 16

// One returns a random element.
func (s Source[V]) One(r *rand.Rand) (name []byte, value V) {
	if s.Draw != nil {
		return s.Draw(r)
	}
	skip := r.IntN(s.Len)
	for name, value = range s.All {
		if skip--; skip < 0 {
			break
		}
	}
	return name, value
}

// Walks reports whether Distinct finds n elements by going through All, and never calls Draw.
func (s Source[V]) Walks(n int) bool { return s.Draw == nil || n > s.Len/drawCost }

// Distinct yields n different elements, or all if there are no more.
func (s Source[V]) Distinct(r *rand.Rand, n int) iter.Seq2[[]byte, V] {
	switch {
	case n >= s.Len:
		return s.All
	case s.Walks(n):
		return s.walk(r, n)
	}
	return func(yield func([]byte, V) bool) {
		for seen := make(map[string]struct{}, n); len(seen) < n; {
			name, value := s.Draw(r)
			if _, again := seen[nocopy.String(name)]; again {
				continue
			}
			if seen[nocopy.String(name)] = struct{}{}; !yield(name, value) {
				return
			}
		}
	}
}

// walk is Knuth's selection sampling: it takes each element with probability
// wanted/left.
func (s Source[V]) walk(r *rand.Rand, n int) iter.Seq2[[]byte, V] {
	return func(yield func([]byte, V) bool) {
		wanted, left := n, s.Len
		for name, value := range s.All {
			if r.IntN(left) < wanted {
				if wanted--; !yield(name, value) || wanted == 0 {
					return
				}
			}
			left--
		}
	}
}

// Repeated yields n independent picks.
func (s Source[V]) Repeated(r *rand.Rand, n int) iter.Seq2[[]byte, V] {
	return func(yield func([]byte, V) bool) {
		draw := s.Draw
		if draw == nil {
			draw = s.indexed()
		}
		for range n {
			if !yield(draw(r)) {
				return
			}
		}
	}
}

// indexed returns a Draw for a packed collection, at the cost of one walk.
func (s Source[V]) indexed() func(*rand.Rand) ([]byte, V) {
	names, values := make([][]byte, 0, s.Len), make([]V, 0, s.Len)
	for name, value := range s.All {
		names, values = append(names, name), append(values, value)
	}
	return func(r *rand.Rand) ([]byte, V) {
		i := r.IntN(len(names))
		return names[i], values[i]
	}
}
