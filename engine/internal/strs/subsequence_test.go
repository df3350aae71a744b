package strs

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// plainMatches walks back through the full table of lengths, and returns the
// pairs of places that it matches.
func plainMatches(a, b []byte) (matches [][2]int) {
	lengths := make([][]int, len(a)+1)
	for i := range lengths {
		lengths[i] = make([]int, len(b)+1)
		for j := 1; i > 0 && j <= len(b); j++ {
			lengths[i][j] = max(lengths[i-1][j], lengths[i][j-1])
			if a[i-1] == b[j-1] {
				lengths[i][j] = lengths[i-1][j-1] + 1
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		switch {
		case a[i-1] == b[j-1]:
			i, j = i-1, j-1
			matches = append(matches, [2]int{i, j})
		case lengths[i-1][j] > lengths[i][j-1]:
			i--
		default:
			j--
		}
	}
	return matches
}

func TestCommonRunsMatchThePlainTable(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		text := func() []byte {
			s, letters := make([]byte, random.IntN(200)), 1<<random.IntN(9)
			for i := range s {
				s[i] = byte(random.IntN(letters))
			}
			return s
		}
		a, b := text(), text()
		runs, length := commonRuns(a, b)
		var got [][2]int
		for _, r := range runs {
			for k := r.length - 1; k >= 0; k-- {
				got = append(got, [2]int{r.inA + k, r.inB + k})
			}
		}
		if want := plainMatches(a, b); !slices.Equal(got, want) || length != len(want) {
			t.Fatalf("seed %d: got %v of length %d, want %v", seed, got, length, want)
		}
	}
}

func BenchmarkLargestLCS(b *testing.B) {
	text := make([]byte, 2*11_584)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text) // never fails
	for b.Loop() {
		commonRuns(text[:len(text)/2], text[len(text)/2:])
	}
}
