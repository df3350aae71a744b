package sample

import (
	"iter"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

// numbers returns the collection 0 to n-1, each named by its digits.
func numbers(n int, packed bool) Source[int] {
	s := Source[int]{Len: n, All: func(yield func([]byte, int) bool) {
		for i := 0; i < n && yield([]byte(strconv.Itoa(i)), i); i++ {
		}
	}}
	if !packed {
		s.Draw = func(r *rand.Rand) ([]byte, int) {
			i := r.IntN(n)
			return []byte(strconv.Itoa(i)), i
		}
	}
	return s
}

func TestPicksAreUniform(t *testing.T) {
	const size, rounds = 50, 4000
	for _, packed := range []bool{true, false} {
		s, r := numbers(size, packed), rand.New(rand.NewPCG(1, 2))
		one := func(yield func([]byte, int) bool) { yield(s.One(r)) }
		for _, c := range []struct {
			name     string
			picks    iter.Seq2[[]byte, int]
			want     int
			distinct bool
		}{
			{"one", one, 1, true},
			{"none", s.Distinct(r, 0), 0, true},
			{"few", s.Distinct(r, 3), 3, true},
			{"most", s.Distinct(r, 45), 45, true},
			{"more than all", s.Distinct(r, 60), size, true},
			{"repeated", s.Repeated(r, 60), 60, false},
		} {
			var hits [size]float64
			for range rounds {
				n, seen := 0, map[int]bool{}
				for name, i := range c.picks {
					if string(name) != strconv.Itoa(i) || c.distinct && seen[i] {
						t.Fatalf("%s, packed %v: picked %q with %d, seen before: %v", c.name, packed, name, i, seen[i])
					}
					seen[i] = true
					hits[i]++
					n++
				}
				if n != c.want {
					t.Fatalf("%s, packed %v: %d picks, want %d", c.name, packed, n, c.want)
				}
			}
			mean := float64(rounds*c.want) / size
			for i, got := range hits {
				if math.Abs(got-mean) > 5*math.Sqrt(mean) {
					t.Errorf("%s, packed %v: %d was picked %v times, want about %v", c.name, packed, i, got, mean)
				}
			}
		}
	}
}
