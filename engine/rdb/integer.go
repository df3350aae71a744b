package rdb

import "math"

// maxIntText is the length of the longest int64 in decimal.
const maxIntText = len("-9223372036854775808")

// canonicalInt parses s if it is exactly how an int64 prints. Only then can
// the number be stored in place of the text.
func canonicalInt[T text](s T) (int64, bool) {
	negative := len(s) > 0 && s[0] == '-'
	if negative {
		s = s[1:]
	}
	if len(s) == 0 || len(s) >= maxIntText || s[0] == '0' && (negative || len(s) > 1) {
		return 0, false
	}
	var n uint64 // 19 digits cannot overflow it
	for i := range len(s) {
		digit := s[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	if negative {
		return int64(-n), n <= -math.MinInt64
	}
	return int64(n), n <= math.MaxInt64
}

// fitsBits reports whether v fits a signed integer of the given width.
func fitsBits(v int64, bits int) bool {
	return signExtend(uint64(v), bits) == v
}

// signExtend reads the low bits of u as a two's complement number.
func signExtend(u uint64, bits int) int64 {
	return int64(u<<(64-bits)) >> (64 - bits)
}

// decodeUint reads a little-endian number of up to eight bytes.
func decodeUint(p []byte) uint64 {
	var u uint64
	for i, b := range p {
		u |= uint64(b) << (8 * i)
	}
	return u
}

// decodeInt is decodeUint for two's complement.
func decodeInt(p []byte) int64 {
	return signExtend(decodeUint(p), 8*len(p))
}

// appendInt appends the low size bytes of v, little-endian.
func appendInt(dst []byte, v int64, size int) []byte {
	for i := range size {
		dst = append(dst, byte(v>>(8*i)))
	}
	return dst
}
