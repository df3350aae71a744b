package num

import (
	"bytes"
	"errors"
	"math/big"
	"strconv"
	"strings"
)

// The x87 long double, in which Redis computes INCRBYFLOAT. Doing the same in
// software gives its digits on every CPU.
const (
	longPrecision = 64
	longMaxExp    = 16384
	longMinExp    = -16444
	longMaxText   = 5 * 1024
	// Written exponents beyond this are out of range whatever the digits, and
	// would cost math/big unbounded time.
	longMaxWrittenExp = 40_000
)

// Long is a number of extended precision.
type Long struct{ f *big.Float }

// ParseLong is ParseFloat at extended precision.
func ParseLong(b []byte) (Long, bool) {
	if len(b) >= longMaxText {
		return Long{}, false
	}
	s, ok := goSpelling(b)
	approx, err := strconv.ParseFloat(s, 64)
	if !ok || approx != approx || errors.Is(err, strconv.ErrSyntax) {
		return Long{}, false
	}
	f := new(big.Float).SetPrec(longPrecision)
	if strings.ContainsAny(s, "iI") || spellsZero(s) {
		return Long{f.SetFloat64(approx)}, true
	}
	if i := strings.LastIndexAny(s, "eEpP"); i >= 0 {
		if exp, err := strconv.Atoi(s[i+1:]); err != nil || max(exp, -exp) > longMaxWrittenExp {
			return Long{}, false
		}
	}
	exact, ok := new(big.Rat).SetString(s)
	if !ok {
		return Long{}, false
	}
	exp := f.SetRat(exact).MantExp(nil)
	return Long{f}, longMinExp <= exp && exp <= longMaxExp
}

// IsInf reports whether l is infinite.
func (l Long) IsInf() bool { return l.f.IsInf() }

// Add returns the text of l+m, or false if the sum is not finite.
func (l Long) Add(m Long) (string, bool) {
	if l.IsInf() || m.IsInf() {
		return "", false
	}
	sum := new(big.Float).SetPrec(longPrecision).Add(l.f, m.f)
	if sum.MantExp(nil) > longMaxExp {
		return "", false
	}
	text := strings.TrimSuffix(strings.TrimRight(sum.Text('f', 17), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return text, true
}

// LongSteps returns what it costs to parse b with ParseLong and to spell a sum with it,
// in the steps of a script. Both are exact, which for a huge exponent takes thousands of digits.
func LongSteps(b []byte) int64 {
	const plainSteps, squaredDigitsPerStep = 60, 256
	if len(b) >= longMaxText {
		return 0
	}
	digits := len(b)
	if i := bytes.LastIndexAny(b, "eEpP"); i >= 0 {
		exp, err := strconv.ParseInt(string(b[i+1:]), 10, 32)
		if err == nil && max(exp, -exp) <= longMaxWrittenExp {
			digits += int(min(max(exp, -exp), longMaxText)) // more is soon found to be out of range
		}
	}
	return plainSteps + int64(digits) + int64(digits)*int64(digits)/squaredDigitsPerStep
}
