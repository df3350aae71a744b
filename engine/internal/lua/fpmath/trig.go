package fpmath

import (
	"math"
	"math/big"
)

func halfPi() wide { return wide{0x1.921fb54442d18p+0, 0x1.1a62633145c07p-54} }

// twoOverPi is the first twoOverPiBits bits of 2/π, in hexadecimal.
const twoOverPi = "a2f9836e4e441529fc2757d1f534ddc0db6295993c439041fe5163abdebbc561b7246e3a424dd2e0" +
	"06492eea09d1921cfe1deb1cb129a73ee88235f52ebb4484e99c7026b45f7e413991d639835339f4" +
	"9c845f8bbdf9283b1ff897ffde05980fef2f118b5a0a6d1f6d367ecf27cb09b74f463f669e5fea2d" +
	"7527bac7ebe5f17b3d0739f78a5292ea6bfb5fb11f8d5d0856033046fc7b6babf0cfbc209af4361d"

const twoOverPiBits = 1280

// LargeAngle is the magnitude from which Sin, Cos and Tan take many times longer.
const LargeAngle = 1 << 16

// reduce splits x into quarter turns and a rest of at most an eighth of a turn.
func reduce(x float64) (quarters int, rest wide) {
	if math.Abs(x) < LargeAngle {
		k := math.Round(x / halfPi().hi)
		whole := widen(k).mul(widen(halfPi().hi))
		return int(k), widen(x).sub(whole).sub(widen(k).mul(widen(halfPi().lo)))
	}
	// Multiply exactly, in integers, and keep the bits around the point.
	mantissa, exponent := math.Frexp(x)
	point := twoOverPiBits + 53 - exponent
	turns, _ := new(big.Int).SetString(twoOverPi, 16)
	turns.Mul(turns, big.NewInt(int64(math.Ldexp(mantissa, 53))))
	whole := new(big.Int).Rsh(turns, uint(point-1))
	whole.Rsh(whole.Add(whole, big.NewInt(1)), 1)
	quarters = int(whole.Bit(1)<<1 | whole.Bit(0))
	fraction := new(big.Float).SetInt(turns.Sub(turns, whole.Lsh(whole, uint(point))))
	fraction.SetMantExp(fraction, -point)
	rest.hi, _ = fraction.Float64()
	rest.lo, _ = fraction.Sub(fraction, big.NewFloat(rest.hi)).Float64()
	return quarters, rest.mul(halfPi())
}

// sine returns the sine of so many quarter turns and a rest.
func sine(quarters int, rest wide) wide {
	first, degree := rest, 1
	if quarters&1 == 1 {
		first, degree = widen(1), 0
	}
	if quarters&2 == 2 {
		first = first.neg()
	}
	return taylor(first, rest.mul(rest).neg(), degree, 2)
}

// Sin returns the sine of x.
func Sin(x float64) float64 {
	if !isOrdinary(x) {
		return math.Sin(x)
	}
	return sine(reduce(x)).hi
}

// Cos returns the cosine of x.
func Cos(x float64) float64 {
	if !isOrdinary(x) {
		return math.Cos(x)
	}
	quarters, rest := reduce(x)
	return sine(quarters+1, rest).hi
}

// Tan returns the tangent of x.
func Tan(x float64) float64 {
	if !isOrdinary(x) {
		return math.Tan(x)
	}
	quarters, rest := reduce(x)
	return sine(quarters, rest).div(sine(quarters+1, rest)).hi
}

// arcTangent takes x from 0 to 1. It halves the angle twice to shorten the series.
func arcTangent(x wide) wide {
	if x.hi < 0x1p-60 {
		return x
	}
	one := widen(1)
	for range 2 {
		x = x.div(one.add(one.add(x.mul(x)).sqrt()))
	}
	return oddSeries(x, x.mul(x).neg()).scale(2)
}

// angle returns the direction of a finite point other than the origin.
func angle(y, x wide) float64 {
	below, left := math.Signbit(y.hi), x.hi < 0
	if below {
		y = y.neg()
	}
	if left {
		x = x.neg()
	}
	_, exponent := math.Frexp(max(x.hi, y.hi))
	x, y = x.scale(1-exponent), y.scale(1-exponent)
	var a wide
	if y.hi <= x.hi {
		a = arcTangent(y.div(x))
	} else {
		a = halfPi().sub(arcTangent(x.div(y)))
	}
	if left {
		a = halfPi().scale(1).sub(a)
	}
	if below {
		return -a.hi
	}
	return a.hi
}

// Atan2 returns the direction of the point (x, y).
func Atan2(y, x float64) float64 {
	if !isOrdinary(x) || !isOrdinary(y) {
		return math.Atan2(y, x)
	}
	return angle(widen(y), widen(x))
}

// Atan returns the arc tangent of x.
func Atan(x float64) float64 { return Atan2(x, 1) }

// complement returns the square root of 1-x².
func complement(x float64) wide { return exactSum(1, -x).mul(exactSum(1, x)).sqrt() }

// Asin returns the arc sine of x.
func Asin(x float64) float64 {
	if math.IsNaN(x) || math.Abs(x) > 1 {
		return math.NaN()
	}
	return angle(widen(x), complement(x))
}

// Acos returns the arc cosine of x.
func Acos(x float64) float64 {
	if math.IsNaN(x) || math.Abs(x) > 1 {
		return math.NaN()
	}
	return angle(complement(x), widen(x))
}
