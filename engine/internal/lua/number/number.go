// Package number converts Lua's numbers to and from text and integers the way
// C does on x86-64 Linux, whatever the CPU. Go leaves out-of-range conversions
// and the sign of a NaN to the hardware; nothing here depends on either.
package number

import (
	"math"
	"strconv"
	"strings"
)

// Precision is the number of significant digits in a number's text.
const Precision = 14

// nanBits is the NaN that 0/0 yields on x86-64.
const nanBits = 0xfff8 << 48

// Int64 truncates f. NaN and values out of range give the lowest integer.
func Int64(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// Uint64 truncates f, wrapping negative values. Values too large give 0.
func Uint64(f float64) uint64 {
	switch {
	case f >= 1<<64:
		return 0
	case f >= 1<<63:
		return uint64(f)
	}
	return uint64(Int64(f))
}

// Bits is math.Float64bits with a single encoding for NaN.
func Bits(f float64) uint64 {
	if math.IsNaN(f) {
		return nanBits
	}
	return math.Float64bits(f)
}

// Bits32 rounds f to single precision, with a single encoding for NaN.
func Bits32(f float64) uint32 {
	if math.IsNaN(f) {
		return 0xffc0 << 16
	}
	return math.Float32bits(float32(f))
}

// Format returns the text that tostring gives f.
func Format(f float64) string {
	var buf [32]byte
	return string(Append(buf[:0], f, Precision))
}

// Append appends f as printf's %.{digits}g does.
func Append(dst []byte, f float64, digits int) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "-nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	}
	if n := Int64(f); digits >= Precision && n != 0 && float64(n) == f && math.Abs(f) < 1e14 {
		return strconv.AppendInt(dst, n, 10)
	}
	return strconv.AppendFloat(dst, f, 'g', digits, 64)
}

// Space lists the bytes that C counts as white space.
const Space = " \t\n\v\f\r"

// Parse reads text as Lua reads a numeral: all of it up to a zero byte, give
// or take white space.
func Parse(text string) (float64, bool) {
	text = trim(text)
	if text == "" || numeralEnd(text) < len(text) {
		return 0, false
	}
	return convert(text), true
}

// ParsePrefix reads the longest numeral that text starts with, as strtod does,
// and returns its length: 0 if there is none.
func ParsePrefix(text string) (f float64, n int) {
	n = numeralEnd(text)
	if n == 0 {
		return 0, 0
	}
	return convert(text[:n]), n
}

func trim(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return strings.Trim(text, Space)
}

// numeralEnd returns the length of the longest numeral that text starts with.
func numeralEnd(text string) int {
	start := skipSign(text, 0)
	rest := text[start:]
	switch {
	case hasWord(rest, "infinity"):
		return start + len("infinity")
	case hasWord(rest, "inf"), hasWord(rest, "nan"):
		return start + len("inf")
	case hasWord(rest, "0x") && mantissaEnd(text, start+2, 16) > 0:
		return exponentEnd(text, mantissaEnd(text, start+2, 16), 'p')
	}
	if mantissa := mantissaEnd(text, start, 10); mantissa > 0 {
		return exponentEnd(text, mantissa, 'e')
	}
	return 0
}

// MaxExactLength is the length of the longest numeral that cannot lie so near the middle
// between two numbers that rounding it takes a second, slower attempt.
const MaxExactLength = 15

// IsSlow reports whether Parse can take arithmetic on hundreds of digits to round text.
// It goes by the text alone, as the shortcuts that strconv takes differ between versions of Go.
func IsSlow(text string) bool {
	const (
		wordDigits   = 19  // always fit in 64 bits
		quickDigits  = 80  // are rounded quickly even without a shortcut
		normalDigits = 300 // on either side of the point, short of overflow and of subnormal numbers
	)
	if len(text) < len("1e300") {
		return false
	}
	text = trim(text)
	digits := mantissaEnd(text, skipSign(text, 0), 10)
	if digits == 0 || exponentEnd(text, digits, 'e') < len(text) {
		return false
	}
	power := strings.TrimLeft(text[digits:], "eE+-0")
	if power == "" || len(power) > len("999") { // or it is plainly out of range
		return digits > quickDigits
	}
	exponent, _ := strconv.Atoi(power)
	switch {
	case digits > wordDigits:
		return digits+exponent > quickDigits
	case digits > MaxExactLength:
		return exponent >= 100
	}
	return digits+exponent > normalDigits
}

// convert takes a well-formed numeral, so the only error left is an overflow,
// which comes with the right infinity.
func convert(numeral string) float64 {
	switch rest := numeral[skipSign(numeral, 0):]; {
	case hasWord(rest, "nan"):
		return math.NaN()
	case hasWord(rest, "0x") && !strings.ContainsAny(rest, "pP"):
		numeral += "p0"
	}
	f, _ := strconv.ParseFloat(numeral, 64)
	return f
}

func hasWord(text, word string) bool {
	return len(text) >= len(word) && text[0]|0x20 == word[0] && strings.EqualFold(text[:len(word)], word)
}

func skipSign(text string, i int) int {
	if i < len(text) && (text[i] == '-' || text[i] == '+') {
		return i + 1
	}
	return i
}

// Digit returns the value of a digit in bases up to 36, and 36 for other bytes.
func Digit(c byte) int {
	switch {
	case c-'0' < 10:
		return int(c - '0')
	case c|0x20-'a' < 26:
		return int(c|0x20-'a') + 10
	}
	return 36
}

func skipDigits(text string, i, base int) int {
	for i < len(text) && Digit(text[i]) < base {
		i++
	}
	return i
}

// mantissaEnd returns where the digits and point that begin at i end, or 0 if
// there is no digit.
func mantissaEnd(text string, i, base int) int {
	end := skipDigits(text, i, base)
	digits := end - i
	if end < len(text) && text[end] == '.' {
		end = skipDigits(text, end+1, base)
		digits = end - i - 1
	}
	if digits == 0 {
		return 0
	}
	return end
}

func exponentEnd(text string, i int, letter byte) int {
	if i == len(text) || text[i]|0x20 != letter {
		return i
	}
	first := skipSign(text, i+1)
	if end := skipDigits(text, first, 10); end > first {
		return end
	}
	return i
}

// ParseInteger reads text as tonumber does when given a base. Like strtoul, it
// wraps a negative value and saturates a large one.
func ParseInteger(text string, base int) (float64, bool) {
	text = trim(text)
	digits := text[skipSign(text, 0):]
	if base == 16 && hasWord(digits, "0x") {
		digits = digits[2:]
	}
	if digits == "" || skipDigits(digits, 0, base) < len(digits) {
		return 0, false
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err == nil && text[0] == '-' {
		n = -n
	}
	return float64(n), true
}
