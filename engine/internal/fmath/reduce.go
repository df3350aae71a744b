package fmath

import (
	"math"
	"math/big"
)

func halfPi() wide { return wide{halfPi1, halfPi2} }

// LargeAngle is the magnitude, in radians, beyond which Sin, Cos and Tan take many
// times longer.
const LargeAngle = 1 << 30

// reduce splits a finite x into right angles and a rest of at most half of one.
func reduce(x float64) (quarters int, rest wide) {
	if math.Abs(x) > LargeAngle {
		return reduceLarge(x)
	}
	k := math.RoundToEven(x * (2 / math.Pi))
	if k == 0 {
		return 0, widen(x)
	}
	first, second := exactProduct(-k, halfPi1), exactProduct(-k, halfPi2)
	return int(k), exactSum(x+first.hi, first.lo).plus(second.hi).plus(math.FMA(-k, halfPi3, second.lo))
}

// twoOverPi is the first twoOverPiBits bits of 2/π, in hexadecimal.
const twoOverPi = "a2f9836e4e441529fc2757d1f534ddc0db6295993c439041fe5163abdebbc561b7246e3a424dd2e0" +
	"06492eea09d1921cfe1deb1cb129a73ee88235f52ebb4484e99c7026b45f7e413991d639835339f4" +
	"9c845f8bbdf9283b1ff897ffde05980fef2f118b5a0a6d1f6d367ecf27cb09b74f463f669e5fea2d" +
	"7527bac7ebe5f17b3d0739f78a5292ea6bfb5fb11f8d5d0856033046fc7b6babf0cfbc209af4361d"

const twoOverPiBits = 1280

// reduceLarge is reduce for any finite x. It multiplies exactly, in integers, and
// keeps the bits around the point.
func reduceLarge(x float64) (quarters int, rest wide) {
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
	return quarters, rest.times(halfPi())
}
