package hll

import "math"

// estimate returns the number of different elements behind the registers, by
// the improved estimator of Otmar Ertl's "New cardinality estimation algorithms
// for HyperLogLog sketches".
//
// The result is stored, so it must be the same on every CPU: only operations
// that IEEE 754 rounds exactly are used, and each product is converted, which
// forbids fusing it with a sum.
func (regs *registers) estimate() int64 {
	// Four tallies, so that equal neighbours do not wait on one counter.
	var tallies [4][rankMask + 1]int32
	for i, rank := range regs {
		tallies[i%4][rank&rankMask]++
	}
	having := func(rank int) float64 {
		return float64(tallies[0][rank] + tallies[1][rank] + tallies[2][rank] + tallies[3][rank])
	}

	const m, alpha = registerCount, 0.5 / math.Ln2
	z := float64(m * tau((m-having(maxRank))/m))
	for rank := maxRank - 1; rank > 0; rank-- {
		z = float64((z + having(rank)) / 2)
	}
	z += float64(m * sigma(having(0)/m))
	if n := math.Round(alpha * m * m / z); n < math.MaxInt64 {
		return int64(n)
	}
	return math.MaxInt64 // only registers written by hand get here
}

// sigma corrects for the share x of registers that are still zero.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	for sum, weight := x, 1.0; ; weight *= 2 {
		x = float64(x * x)
		next := sum + float64(x*weight)
		if next == sum {
			return sum
		}
		sum = next
	}
}

// tau corrects for saturated registers. x is the share of the others.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	for sum, weight := 1-x, 0.5; ; weight /= 2 {
		x = math.Sqrt(x)
		next := sum - float64((1-x)*(1-x)*weight)
		if next == sum {
			return sum / 3
		}
		sum = next
	}
}
