package fmath

import "math"

func ln2() wide  { return wide{0x1.62e42fefa39efp-1, 0x1.abc9e3b39803fp-56} }
func ln10() wide { return wide{0x1.26bb1bbb55516p+1, -0x1.f48ad494ea3e9p-53} }

// beyondExp is an exponent whose power of e neither a float nor its inverse holds.
const beyondExp = 800

// expParts returns e to the power x as (1+fraction) times a power of two.
func expParts(x wide) (fraction wide, exponent int) {
	k := math.Round(x.hi / math.Ln2)
	r := x.sub(ln2().times(widen(k)))
	return taylorSum(r, r, 1, 1), int(k)
}

func exp(x wide) float64 {
	switch {
	case math.IsNaN(x.hi):
		return x.hi
	case x.hi > beyondExp:
		return math.Inf(1)
	case x.hi < -beyondExp:
		return 0
	}
	fraction, exponent := expParts(x)
	return math.Ldexp(fraction.add(widen(1)).hi, exponent)
}

// Exp returns e to the power x.
func Exp(x float64) float64 { return exp(widen(x)) }

// log takes a positive finite x.
func log(x float64) wide {
	m, exponent := math.Frexp(x)
	if m < math.Sqrt2/2 {
		m, exponent = m+m, exponent-1
	}
	z := widen(m - 1).div(exactSum(m, 1))
	half := oddSeries(z, z.times(z))
	return half.add(half).add(ln2().times(widen(float64(exponent))))
}

// isOrdinary reports whether x is finite and not zero. For other arguments the
// functions of package math return constants, which are the same everywhere.
func isOrdinary(x float64) bool { return x != 0 && math.Abs(x) <= math.MaxFloat64 }

// Log returns the natural logarithm of x.
func Log(x float64) float64 {
	if !isOrdinary(x) || x < 0 {
		return math.Log(x)
	}
	return log(x).hi
}

// Log10 returns the decimal logarithm of x.
func Log10(x float64) float64 {
	if !isOrdinary(x) || x < 0 {
		return math.Log(x)
	}
	return log(x).div(ln10()).hi
}

// Pow returns x to the power y.
func Pow(x, y float64) float64 {
	const maxRepeated = 512 // the mantissa's power must not underflow
	whole := y == math.Trunc(y)
	switch {
	case !isOrdinary(x) || !isOrdinary(y):
		return math.Pow(x, y)
	case x < 0 && !whole:
		return math.NaN()
	case whole && math.Abs(y) <= maxRepeated:
		return repeated(x, int(y))
	}
	sign := 1.0
	if half := float64(y / 2); x < 0 && half != math.Trunc(half) {
		sign = -1
	}
	logarithm := log(math.Abs(x))
	if rough := float64(logarithm.hi * y); math.Abs(rough) > beyondExp {
		return math.Copysign(Exp(rough), sign)
	}
	return math.Copysign(exp(logarithm.times(widen(y))), sign)
}

// repeated multiplies, which is exact wherever the result is or nearly is.
func repeated(x float64, n int) float64 {
	mantissa, exponent := math.Frexp(x)
	result, square := widen(1), widen(mantissa)
	for rest := max(n, -n); rest > 0; rest /= 2 {
		if rest%2 == 1 {
			result = result.times(square)
		}
		square = square.times(square)
	}
	if n < 0 {
		result = widen(1).div(result)
	}
	return math.Ldexp(result.hi, exponent*n)
}

// hyperbolic returns sinh and cosh of |x|, both divided by the same power of two.
func hyperbolic(x float64) (sinh, cosh wide, exponent int) {
	fraction, exponent := expParts(widen(min(math.Abs(x), beyondExp)))
	up := fraction.add(widen(1))
	down := widen(1).div(up).scale(-2 * exponent)
	if exponent == 0 { // up and down nearly cancel
		return fraction.add(fraction.times(down)), up.add(down), -1
	}
	return up.sub(down), up.add(down), exponent - 1
}

// Sinh returns the hyperbolic sine of x.
func Sinh(x float64) float64 {
	if !isOrdinary(x) {
		return x
	}
	sinh, _, exponent := hyperbolic(x)
	return math.Copysign(math.Ldexp(sinh.hi, exponent), x)
}

// Cosh returns the hyperbolic cosine of x.
func Cosh(x float64) float64 {
	if math.IsNaN(x) {
		return x
	}
	_, cosh, exponent := hyperbolic(x)
	return math.Ldexp(cosh.hi, exponent)
}

// Tanh returns the hyperbolic tangent of x.
func Tanh(x float64) float64 {
	if math.IsNaN(x) {
		return x
	}
	sinh, cosh, _ := hyperbolic(x)
	return math.Copysign(sinh.div(cosh).hi, x)
}
