package bitmaps

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"testing"
)

func bitAt(s []byte, i int64) uint64 {
	if i/8 >= int64(len(s)) {
		return 0
	}
	return uint64(s[i/8] >> (7 - i%8) & 1)
}

func TestWordsAgreeWithSingleBits(t *testing.T) {
	for seed := range uint64(5000) {
		random := rand.New(rand.NewPCG(seed, 0))
		// Mostly one bit, so that searches go far.
		s := bytes.Repeat([]byte{byte(-random.IntN(2))}, 8+random.IntN(50))
		size := int64(len(s)) * 8
		for range random.IntN(4) {
			s[random.IntN(len(s))] = byte(random.Uint32())
		}

		from := random.Int64N(size + 1)
		to, bit := from+random.Int64N(size-from+1), random.Uint64N(2)
		ones, first := int64(0), int64(-1)
		for i := to - 1; i >= from; i-- {
			if ones += int64(bitAt(s, i)); bitAt(s, i) == bit {
				first = i
			}
		}
		if gotOnes, gotFirst := countOnes(s, from, to), find(s, from, to, bit); gotOnes != ones || gotFirst != first {
			t.Fatalf("seed %d: %d ones, first at %d; want %d, %d", seed, gotOnes, gotFirst, ones, first)
		}

		width, v, before := 1+random.IntN(64), random.Uint64(), bytes.Clone(s)
		offset := random.Int64N(size - int64(width) + 1)
		store(s, offset, width, v)
		for i := range size {
			want := bitAt(before, i)
			if place := offset + int64(width) - 1 - i; i >= offset && place >= 0 {
				want = v >> place & 1
			}
			if bitAt(s, i) != want {
				t.Fatalf("seed %d: bit %d is wrong after a store", seed, i)
			}
		}

		var want uint64
		offset = random.Int64N(size + 20)
		for i := range int64(width) {
			want = want<<1 | bitAt(s, offset+i)
		}
		if got := load(s, offset, width); got != want {
			t.Fatalf("seed %d: loaded %x, want %x", seed, got, want)
		}
	}
}

func TestIncrementsAgreeWithBigNumbers(t *testing.T) {
	for seed := range uint64(20_000) {
		random := rand.New(rand.NewPCG(seed, 0))
		f := field{width: 1 + random.IntN(64)}
		f.signed = f.width == 64 || random.IntN(2) == 0
		span, lowest := new(big.Int).Lsh(big.NewInt(1), uint(f.width)), new(big.Int)
		if f.signed {
			lowest.Neg(span).Rsh(lowest, 1)
		}
		old, delta := f.wrap(int64(random.Uint64())), int64(random.Uint64())>>random.IntN(64)

		// Counted from the lowest value, the field holds 0 up to span.
		sum := big.NewInt(old)
		sum.Add(sum, big.NewInt(delta)).Sub(sum, lowest)
		wrapped, saturated := new(big.Int).Mod(sum, span), sum
		if sum.Sign() < 0 {
			saturated = new(big.Int)
		} else if sum.Cmp(span) >= 0 {
			saturated = new(big.Int).Sub(span, big.NewInt(1))
		}
		for mode, want := range map[overflow]*big.Int{wrapAround: wrapped, saturate: saturated, refuse: saturated} {
			got, ok := step{f, delta, verbIncrBy, mode}.next(old)
			if got != new(big.Int).Add(want, lowest).Int64() || ok != (mode != refuse || want == sum) {
				t.Fatalf("seed %d: %d%+d in %+v, mode %d, gave %d, %v", seed, old, delta, f, mode, got, ok)
			}
		}
	}
}
