// Package num reads and writes numbers exactly as Redis does.
package num

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

// ParseInt accepts only the canonical spelling of a 64-bit integer: no plus
// sign, spaces, leading zeros or "-0".
func ParseInt[T string | []byte](s T) (int64, bool) {
	negative := len(s) > 1 && s[0] == '-'
	if negative {
		s = s[1:]
	}
	if len(s) == 0 || len(s) > 19 || s[0] == '0' && (negative || len(s) > 1) {
		return 0, false
	}
	var n uint64
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return 0, false
		}
		n = n*10 + uint64(s[i]-'0')
	}
	if negative {
		return -int64(n), n <= 1<<63
	}
	return int64(n), n < 1<<63
}

// ParseFloat accepts what C's strtod consumes whole, except leading space, NaN,
// and values that overflow or underflow to zero.
func ParseFloat(b []byte) (float64, bool) {
	s, ok := goSpelling(b)
	if !ok {
		return 0, false
	}
	f, err := strconv.ParseFloat(s, 64)
	if err != nil || math.IsNaN(f) || f == 0 && !spellsZero(s) {
		return 0, false
	}
	return f, true
}

// goSpelling bridges the two differences between C's float syntax and Go's:
// Go allows underscores, and needs an exponent after hexadecimal digits.
func goSpelling(b []byte) (string, bool) {
	s := string(b)
	if isHex(s) && !strings.ContainsAny(s, "pP") {
		s += "p0"
	}
	return s, !strings.Contains(s, "_")
}

func isHex(s string) bool { return strings.ContainsAny(s, "xX") }

func spellsZero(s string) bool {
	exponent := "eE"
	if isHex(s) {
		exponent = "pP"
	}
	if i := strings.IndexAny(s, exponent); i >= 0 {
		s = s[:i]
	}
	return strings.Trim(s, "+-0.xX") == ""
}

// AppendFloat appends the shortest text that reads back as f, in the notation
// Redis 7.2 picks for scores.
func AppendFloat(dst []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	case f == 0 && math.Signbit(f):
		return append(dst, "-0"...)
	case math.Abs(f) <= 1<<62 && f == math.Trunc(f):
		return strconv.AppendInt(dst, int64(f), 10)
	}
	var scratch [32]byte
	mantissa, tail, _ := bytes.Cut(strconv.AppendFloat(scratch[:0], f, 'e', -1, 64), []byte("e"))
	exp, _ := strconv.Atoi(string(tail))
	digits := max(len(bytes.TrimPrefix(mantissa, []byte("-")))-1, 1)
	lastPlace := exp - (digits - 1)
	if lastPlace >= 0 && exp < digits+7 || lastPlace < 0 && (lastPlace > -7 || max(exp, -exp) < 4) {
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	dst = append(append(dst, mantissa...), 'e', tail[0])
	return strconv.AppendInt(dst, int64(max(exp, -exp)), 10)
}
