package fmath

import (
	"hash/fnv"
	"math"
	"math/rand/v2"
	"testing"
)

// Package math is the reference only to a few bits short of all. The digest holds
// every CPU to the same results.
func TestFunctionsAreCloseAndTheSameEverywhere(t *testing.T) {
	const wantDigest = 0x47b7391dbfd1bbc0
	r, digest := rand.New(rand.NewPCG(3, 4)), fnv.New64a()
	for range 1000 {
		x := math.Ldexp(float64(r.Int64N(1<<54)-1<<53), -45-r.IntN(16))
		unit, size := math.Mod(x, 0.9), math.Abs(x)+2
		for name, c := range [...][2]float64{
			{Exp(x), math.Exp(x)}, {Log(size), math.Log(size)}, {Log10(size), math.Log10(size)},
			{Pow(size, unit), math.Pow(size, unit)}, {Pow(x, -7), math.Pow(x, -7)},
			{Sinh(x), math.Sinh(x)}, {Cosh(x), math.Cosh(x)}, {Tanh(x), math.Tanh(x)},
			{Tan(unit), math.Tan(unit)}, {Cos(math.Ldexp(x, 500)), math.Cos(math.Ldexp(x, 500))},
			{Atan(x), math.Atan(x)}, {Atan2(unit, -x), math.Atan2(unit, -x)}, {Acos(unit), math.Acos(unit)},
		} {
			if !(math.Abs(c[0]-c[1]) <= math.Abs(c[1])*1e-12) {
				t.Fatalf("function %d at %v: got %v, want about %v", name, x, c[0], c[1])
			}
			for shift := 0; shift < 64; shift += 8 {
				digest.Write([]byte{byte(math.Float64bits(c[0]) >> shift)})
			}
		}
	}
	if got := digest.Sum64(); got != wantDigest {
		t.Errorf("digest %#x, want %#x", got, uint64(wantDigest))
	}
}
