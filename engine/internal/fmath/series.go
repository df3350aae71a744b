package fmath

import "math"

func widen(f float64) wide { return wide{hi: f} }

func (a wide) neg() wide { return wide{-a.hi, -a.lo} }

func (a wide) add(b wide) wide {
	high, low := exactSum(a.hi, b.hi), exactSum(a.lo, b.lo)
	high = normal(high.hi, high.lo+low.hi)
	return normal(high.hi, high.lo+low.lo)
}

func (a wide) sub(b wide) wide { return a.add(b.neg()) }

func (a wide) div(b wide) wide {
	first := float64(a.hi / b.hi)
	rest := a.sub(b.times(widen(first)))
	return normal(first, float64(rest.hi/b.hi))
}

func (a wide) sqrt() wide {
	if a.hi == 0 {
		return a
	}
	root := math.Sqrt(a.hi)
	return normal(root, float64(a.sub(widen(root).times(widen(root))).hi/(root+root)))
}

// scale multiplies by 2 to the power n.
func (a wide) scale(n int) wide { return wide{math.Ldexp(a.hi, n), math.Ldexp(a.lo, n)} }

// negligible reports whether a series with this sum may stop at term.
func negligible(term, sum wide) bool { return math.Abs(term.hi) <= float64(math.Abs(sum.hi)*0x1p-80) }

// taylorSum sums a series that starts with first, the term of degree n. Each term is
// the one before times ratio, divided by the next stride degrees.
func taylorSum(first, ratio wide, n, stride int) wide {
	sum := first
	for term := first; !negligible(term, sum); sum = sum.add(term) {
		divisor := 1
		for range stride {
			n++
			divisor *= n
		}
		term = term.times(ratio).div(widen(float64(divisor)))
	}
	return sum
}

// oddSeries sums x(1 + q/3 + q²/5 + ...): the arc tangent when q is -x², and the
// hyperbolic one when q is x².
func oddSeries(x, q wide) wide {
	sum, power := x, x
	for n := 3; !negligible(power, sum); n += 2 {
		power = power.times(q)
		sum = sum.add(power.div(widen(float64(n))))
	}
	return sum
}
