package hll

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestRaiseAgreesWithPlainRegisters(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		// Few registers and ranks make runs split and join.
		spread, ranks, limit := 1<<random.IntN(indexBits+1), []int{2, maxRunRank, maxRank}[seed%3], random.Int64N(4000)
		first := random.IntN(registerCount - spread + 1)
		var want, got registers
		s := sketch(emptySketch)
		for range 2000 {
			index, rank := first+random.IntN(spread), uint8(1+random.IntN(ranks))
			raised, changed, err := s.raise(index, rank, limit)
			if s = raised; err != nil || changed != (rank > want[index]) {
				t.Fatalf("seed %d: raising %d to %d gave %v, %v", seed, want[index], rank, changed, err)
			}
			if want[index] = max(want[index], rank); !s.dense() && int64(len(s)) > limit {
				t.Fatalf("seed %d: %d bytes, with a limit of %d", seed, len(s), limit)
			}
		}
		if err := s.mergeInto(&got); err != nil || got != want {
			t.Fatalf("seed %d: the registers differ: %v", seed, err)
		}
	}
}

func TestEstimateIsClose(t *testing.T) {
	var regs registers
	for n, checkAt := 0, 0; n <= 1<<20; n++ {
		if n == checkAt {
			if got := regs.estimate(); math.Abs(float64(got)-float64(n)) > 0.025*float64(n) {
				t.Errorf("%d elements were counted as %d", n, got)
			}
			checkAt = max(1, 2*n)
		}
		index, rank := place([]byte(strconv.Itoa(n)))
		regs[index] = max(regs[index], rank)
	}
}

func TestEstimateSaturates(t *testing.T) {
	for _, rank := range []uint8{maxRank - 1, maxRank, rankMask} {
		regs := registers(slices.Repeat([]uint8{rank}, registerCount))
		if got := regs.estimate(); got != math.MaxInt64 {
			t.Errorf("with every rank %d: %d", rank, got)
		}
	}
}

// Raising a register neither damages a sound sketch nor mends a corrupt one.
func FuzzRuns(f *testing.F) {
	for _, runs := range []string{"", "\x7f\xff", "\x7f", "\x7f\xfe\x80", "\x7f\xfe\x83", "\x80\x80\x7f\xfd", "\x7f\xff\x7f\xff", "\x80\x7f"} {
		f.Add([]byte(runs), uint16(1), uint8(1), uint8(100))
	}
	f.Fuzz(func(t *testing.T, runs []byte, index uint16, rank, limit uint8) {
		index, rank = index%registerCount, rank%maxRank+1
		s := append(sketch(emptySketch[:headerBytes]), runs...)
		var want, got registers
		sound := s.mergeInto(&want) == nil
		want[index] = max(want[index], rank)
		s, _, err := s.raise(int(index), rank, int64(limit))
		if err == nil {
			err = s.mergeInto(&got)
		}
		if sound != (err == nil) || sound && got != want {
			t.Fatalf("sound: %v, error: %v", sound, err)
		}
	})
}
