// Package wire is the binary encoding of log entries and peer messages:
// unsigned varints and length-prefixed bytes.
//
// A Reader never panics, allocates nothing, and returns slices of its input.
package wire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// ErrMalformed reports input that is cut short or has bytes left over.
var ErrMalformed = errors.New("malformed message")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the CRC-32C of the parts, joined.
func Checksum(parts ...[]byte) (sum uint32) {
	for _, part := range parts {
		sum = crc32.Update(sum, castagnoli, part)
	}
	return sum
}

// Seal appends the checksum of b.
func Seal(b []byte) []byte { return binary.BigEndian.AppendUint32(b, Checksum(b)) }

// Unseal returns b without its checksum, and whether that matched.
func Unseal(b []byte) ([]byte, bool) {
	n := len(b) - crc32.Size
	if n < 0 || Checksum(b[:n]) != binary.BigEndian.Uint32(b[n:]) {
		return nil, false
	}
	return b[:n], true
}

// AppendUints appends numbers.
func AppendUints(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// AppendBytes appends s with its length.
func AppendBytes(b, s []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// Bit returns b as a number.
func Bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// Numbers below oneByte, which most are, take a single byte.
const oneByte = 0x80

// Reader decodes a message. After a failure it returns only zero values.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Fail marks the message as malformed.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Uint reads a number.
func (r *Reader) Uint() uint64 {
	if rest := r.rest; len(rest) > 0 && rest[0] < oneByte {
		r.rest = rest[1:]
		return uint64(rest[0])
	}
	n, width := binary.Uvarint(r.rest)
	if width <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[width:]
	return n
}

// Count reads how many items follow, each of at least a byte.
func (r *Reader) Count() int {
	n := r.Uint()
	if n > uint64(len(r.rest)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bytes reads what AppendBytes wrote.
func (r *Reader) Bytes() []byte {
	if rest := r.rest; len(rest) > 0 && rest[0] < oneByte && int(rest[0]) < len(rest) {
		end := 1 + int(rest[0])
		r.rest = rest[end:]
		return rest[1:end:end]
	}
	n := r.Count()
	s := r.rest[:n:n]
	r.rest = r.rest[n:]
	return s
}

// More reports whether input remains.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Rest reads all remaining input.
func (r *Reader) Rest() []byte {
	s := r.rest
	r.rest = nil
	return s
}

// Close reports whether the whole input was well formed and read.
func (r *Reader) Close() error {
	if r.failed || r.More() {
		return ErrMalformed
	}
	return nil
}
