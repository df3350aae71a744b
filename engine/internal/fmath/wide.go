// Package fmath has transcendental functions that give the same bits on every
// CPU. Those of package math do not: some are assembly, and the compiler fuses
// the multiplications and additions of the others on some architectures.
//
// It uses only operations that IEEE 754 defines exactly, and every product is
// either converted, which forbids fusing, or an explicit math.FMA. Results are
// worked out to about 70 bits and then rounded, so they are nearly always the
// nearest float64, and nearly always what the C library gives Redis.
//
// The package has no state.
package fmath

import "math"

// wide is the number hi+lo, where hi is that sum rounded to a float64.
type wide struct{ hi, lo float64 }

// exactSum returns a+b without rounding.
func exactSum(a, b float64) wide {
	hi := a + b
	fromB := hi - a
	return wide{hi, (a - (hi - fromB)) + (b - fromB)}
}

// exactProduct returns a*b without rounding.
func exactProduct(a, b float64) wide {
	hi := float64(a * b)
	return wide{hi, math.FMA(a, b, -hi)}
}

// normal returns hi+lo, for a lo that is the smaller of the two.
func normal(hi, lo float64) wide {
	sum := hi + lo
	return wide{sum, lo - (sum - hi)}
}

func (a wide) plus(b float64) wide {
	sum := exactSum(a.hi, b)
	return normal(sum.hi, sum.lo+a.lo)
}

func (a wide) times(b wide) wide {
	p := exactProduct(a.hi, b.hi)
	return normal(p.hi, math.FMA(a.hi, b.lo, math.FMA(a.lo, b.hi, p.lo)))
}

func (a wide) over(b float64) wide {
	q := float64(a.hi / b)
	return normal(q, float64((math.FMA(-q, b, a.hi)+a.lo)/b))
}

// wideSqrt returns the square root of x, which is positive.
func wideSqrt(x float64) wide {
	root := math.Sqrt(x)
	return normal(root, math.FMA(-root, root, x)/(root+root))
}
