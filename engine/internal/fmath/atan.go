package fmath

import "math"

// arcTangent takes x from 0 to 1. It halves the angle twice to shorten the series.
func arcTangent(x wide) wide {
	if x.hi < 0x1p-60 {
		return x
	}
	one := widen(1)
	for range 2 {
		x = x.div(one.add(one.add(x.times(x)).sqrt()))
	}
	return oddSeries(x, x.times(x).neg()).scale(2)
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

// Acos returns the arc cosine of x.
func Acos(x float64) float64 {
	if math.IsNaN(x) || math.Abs(x) > 1 {
		return math.NaN()
	}
	return angle(exactSum(1, -x).times(exactSum(1, x)).sqrt(), widen(x))
}
