package fmath

import "math"

// π/2 is the sum of these three, to 160 bits.
const (
	halfPi1 = 0x1.921fb54442d18p+0
	halfPi2 = 0x1.1a62633145c07p-54
	halfPi3 = -0x1.f1976b7ed8fbcp-110
)

// tiny is the magnitude below which sin x and asin x round to x.
const tiny = 0x1p-27

// Sin returns the sine of x radians.
func Sin(x float64) float64 {
	if math.Abs(x) < tiny {
		return x
	}
	return turnedSin(x, 0).hi
}

// Cos returns the cosine of x radians.
func Cos(x float64) float64 { return turnedSin(x, 1).hi }

// Tan returns the tangent of x radians.
func Tan(x float64) float64 {
	if math.Abs(x) < tiny {
		return x
	}
	return turnedSin(x, 0).div(turnedSin(x, 1)).hi
}

// turnedSin returns the sine of x plus that many right angles.
func turnedSin(x float64, quarters int) (y wide) {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return widen(math.NaN())
	}
	whole, r := reduce(x)
	if quarters += whole; quarters&1 == 0 {
		y = smallSin(r)
	} else {
		y = smallCos(r)
	}
	if quarters&2 != 0 {
		return y.neg()
	}
	return y
}

// smallSin and smallCos sum Taylor series, for |r| up to π/4. Each series is
// scaled so that its first four coefficients, which need the extra precision,
// are whole numbers. The tail takes it as far as r^21 and r^20.
func smallSin(r wide) wide {
	const c4, c5, c6, c7 = 1.0 / (8 * 9), -1.0 / (8 * 9 * 10 * 11), 5040.0 / 6227020800, -5040.0 / 1307674368000
	z := r.times(r)
	tail := horner(z.hi, c4, c5, c6, c7, -c7/(16*17), c7/(16*17*18*19), -c7/(16*17*18*19*20*21))
	return series(z, 5040, -840, 42, tail).times(r).over(5040)
}

func smallCos(r wide) wide {
	const c4, c5, c6, c7 = 1.0 / (7 * 8), -1.0 / (7 * 8 * 9 * 10), 720.0 / 479001600, -720.0 / 87178291200
	z := r.times(r)
	tail := horner(z.hi, c4, c5, c6, c7, -c7/(15*16), c7/(15*16*17*18), -c7/(15*16*17*18*19*20))
	return series(z, 720, -360, 30, tail).over(720)
}

// series returns c0 + c1·z + c2·z² - z³ + tail·z⁴.
func series(z wide, c0, c1, c2, tail float64) wide {
	return exactProduct(tail, z.hi).plus(-1).times(z).plus(c2).times(z).plus(c1).times(z).plus(c0)
}

// horner evaluates a polynomial in z, given from the constant term up.
func horner(z float64, coefficients ...float64) (sum float64) {
	for i := len(coefficients) - 1; i >= 0; i-- {
		sum = math.FMA(sum, z, coefficients[i])
	}
	return sum
}

// Asin returns the arcsine of x in radians, or NaN outside -1 to 1.
func Asin(x float64) float64 {
	switch a := math.Abs(x); {
	case a < tiny:
		return x
	case a <= 0.5:
		return math.Copysign(smallAsin(wide{a, 0}).hi, x)
	case a < 1:
		// The sine is too flat here to invert: asin a = π/2 - 2·asin √((1-a)/2).
		half := smallAsin(wideSqrt(float64((1 - a) / 2)))
		return math.Copysign(half.times(wide{-2, 0}).plus(halfPi1).plus(halfPi2).hi, x)
	case a == 1:
		return math.Copysign(halfPi1, x)
	}
	return math.NaN()
}

// smallAsin inverts smallSin by Newton's method, for 0 < x <= 0.5. The first
// guess has 14 good bits or more and each step doubles them: three are enough.
func smallAsin(x wide) wide {
	z := float64(x.hi * x.hi)
	y, slope := wide{float64(x.hi * horner(z, 1, 1.0/6, 3.0/40, 15.0/336, 105.0/3456)), 0}, math.Sqrt(1-z)
	for range 3 {
		sin := smallSin(y)
		step := ((x.hi - sin.hi) + (x.lo - sin.lo)) / slope
		if y = y.plus(step); math.Abs(step) < 0x1p-37*y.hi {
			break
		}
	}
	return y
}
