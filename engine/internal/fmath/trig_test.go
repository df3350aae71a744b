package fmath

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

const exactBits = 256

func exact(x float64) *big.Float { return new(big.Float).SetPrec(exactBits).SetFloat64(x) }

// taylor sums the series of the sine (from power 1) or cosine (from power 0).
func taylor(x *big.Float, power int) *big.Float {
	term, sum, square := exact(1), exact(0), exact(0).Mul(x, x)
	if power == 1 {
		term.Set(x)
	}
	for n := power; term.Sign() != 0 && term.MantExp(nil) > -exactBits; n += 2 {
		sum.Add(sum, term)
		term.Mul(term, square).Quo(term, exact(float64(-(n+1)*(n+2))))
	}
	return sum
}

func nearest(x *big.Float) float64 {
	f, _ := x.Float64()
	return f
}

// The inputs are the same on every CPU, and each has one nearest result, so this
// also holds all CPUs to the same bits.
func TestResultsAreTheNearestFloat(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for i := range 4000 {
		unit := math.Ldexp(float64(r.Int64N(1<<54)-1<<53), -53)
		if i%4 == 0 {
			unit = math.Ldexp(unit, -r.IntN(32))
		}
		x := unit * 10
		if i < 8 {
			x = float64(i) * (math.Pi / 2)
		}
		if got, want := Sin(x), nearest(taylor(exact(x), 1)); got != want {
			t.Errorf("Sin(%v) = %v, want %v", x, got, want)
		}
		if got, want := Cos(x), nearest(taylor(exact(x), 0)); got != want {
			t.Errorf("Cos(%v) = %v, want %v", x, got, want)
		}
		y := Asin(unit)
		sinHalfway := func(towards float64) *big.Float {
			mid := exact(y)
			return taylor(mid.Add(mid, exact(math.Nextafter(y, towards))).Quo(mid, exact(2)), 1)
		}
		if sinHalfway(-2).Cmp(exact(unit)) > 0 || sinHalfway(2).Cmp(exact(unit)) < 0 {
			t.Errorf("Asin(%v) = %v is not the nearest", unit, y)
		}
	}
}

func TestEdges(t *testing.T) {
	minusZero := math.Copysign(0, -1)
	for i, c := range [][2]float64{
		{Sin(minusZero), minusZero}, {Asin(minusZero), minusZero}, {Cos(0), 1},
		{Asin(1), math.Pi / 2}, {Asin(-1), -math.Pi / 2}, {Sin(1e9), 0.5458434494486996},
		{Sin(math.Inf(1)), math.NaN()}, {Cos(math.NaN()), math.NaN()}, {Sin(1e22), -0.8522008497671888},
		{Asin(1.0000001), math.NaN()}, {Asin(math.NaN()), math.NaN()},
	} {
		if math.Float64bits(c[0]) != math.Float64bits(c[1]) {
			t.Errorf("case %d: got %v, want %v", i, c[0], c[1])
		}
	}
}
