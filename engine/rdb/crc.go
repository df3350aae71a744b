package rdb

import (
	"encoding/binary"
	"hash/crc64"
)

const (
	checksumBytes = 8
	// jonesPolynomial is Redis's CRC-64 polynomial, bit-reversed.
	jonesPolynomial = 0x95AC9329AC4BC9B5
)

// crcTables[k][b] is the CRC of byte b followed by k zero bytes. hash/crc64
// keeps such tables only for its own two polynomials: for any other it
// rebuilds them on every long input and goes byte by byte on short ones.
var crcTables = makeCRCTables()

func makeCRCTables() *[8]crc64.Table {
	t := &[8]crc64.Table{*crc64.MakeTable(jonesPolynomial)}
	for k := 1; k < len(t); k++ {
		for b, crc := range &t[k-1] {
			t[k][b] = t[0][byte(crc)] ^ crc>>8
		}
	}
	return t
}

// updateCRC extends crc by p. Unlike hash/crc64, Redis inverts neither the
// initial nor the final value.
func updateCRC(crc uint64, p []byte) uint64 {
	t := crcTables
	for ; len(p) >= 8; p = p[8:] {
		x := crc ^ binary.LittleEndian.Uint64(p)
		crc = t[7][byte(x)] ^ t[6][byte(x>>8)] ^ t[5][byte(x>>16)] ^ t[4][byte(x>>24)] ^
			t[3][byte(x>>32)] ^ t[2][byte(x>>40)] ^ t[1][byte(x>>48)] ^ t[0][byte(x>>56)]
	}
	for _, b := range p {
		crc = t[0][byte(crc)^b] ^ crc>>8
	}
	return crc
}
