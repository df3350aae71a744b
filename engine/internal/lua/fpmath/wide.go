// Package fpmath computes transcendental functions to the same bits on every
// CPU. Package math does not: some of its functions are assembly that differs
// by architecture, and the compiler fuses multiplications and additions in the
// others on some.
//
// The functions work in pairs of floats, about 100 bits, and round once, so that
// they are nearly always correctly rounded, as the C library's are. Every
// product is either a math.FMA or is wrapped in a conversion, which forbids fusing.
package fpmath

import "math"

// wide is the unevaluated sum of two floats, of which hi is the sum rounded.
type wide struct{ hi, lo float64 }

func widen(f float64) wide { return wide{hi: f} }

// exactSum returns a+b without rounding.
func exactSum(a, b float64) wide {
	sum := a + b
	part := sum - a
	return wide{sum, (a - (sum - part)) + (b - part)}
}

// ordered is exactSum for |a| >= |b|.
func ordered(a, b float64) wide {
	sum := a + b
	return wide{sum, b - (sum - a)}
}

func (a wide) neg() wide { return wide{-a.hi, -a.lo} }

func (a wide) add(b wide) wide {
	high, low := exactSum(a.hi, b.hi), exactSum(a.lo, b.lo)
	high = ordered(high.hi, high.lo+low.hi)
	return ordered(high.hi, high.lo+low.lo)
}

func (a wide) sub(b wide) wide { return a.add(b.neg()) }

func (a wide) mul(b wide) wide {
	product := float64(a.hi * b.hi)
	return ordered(product, math.FMA(a.lo, b.hi, math.FMA(a.hi, b.lo, math.FMA(a.hi, b.hi, -product))))
}

func (a wide) div(b wide) wide {
	first := float64(a.hi / b.hi)
	rest := a.sub(b.mul(widen(first)))
	return ordered(first, float64(rest.hi/b.hi))
}

func (a wide) sqrt() wide {
	if a.hi == 0 {
		return a
	}
	root := math.Sqrt(a.hi)
	return ordered(root, float64(a.sub(widen(root).mul(widen(root))).hi/(root+root)))
}

// scale multiplies by 2 to the power n.
func (a wide) scale(n int) wide { return wide{math.Ldexp(a.hi, n), math.Ldexp(a.lo, n)} }

// negligible reports whether a series with this sum may stop at term.
func negligible(term, sum wide) bool { return math.Abs(term.hi) <= float64(math.Abs(sum.hi)*0x1p-80) }

// taylor sums a series that starts with first, the term of degree n. Each term is
// the one before times ratio, divided by the next stride degrees.
func taylor(first, ratio wide, n, stride int) wide {
	sum := first
	for term := first; !negligible(term, sum); sum = sum.add(term) {
		divisor := 1
		for range stride {
			n++
			divisor *= n
		}
		term = term.mul(ratio).div(widen(float64(divisor)))
	}
	return sum
}

// oddSeries sums x(1 + q/3 + q²/5 + ...): the arc tangent when q is -x², and the
// hyperbolic one when q is x².
func oddSeries(x, q wide) wide {
	sum, power := x, x
	for n := 3; !negligible(power, sum); n += 2 {
		power = power.mul(q)
		sum = sum.add(power.div(widen(float64(n))))
	}
	return sum
}
