package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"unsafe"
)

// ErrChecksum means that a stored CRC does not match the bytes before it.
var ErrChecksum = errors.New("wrong checksum")

func errTooLong(n uint64) error {
	return fmt.Errorf("string of %d bytes exceeds the limit of %d", n, MaxStringBytes)
}

// Reader decodes the primitives of the format and keeps their checksum.
//
// After an error, reads return zero values. A loop over a count taken from
// the input must therefore also stop when Err is not nil, and must not
// allocate by that count. Truncation is reported as io.ErrUnexpectedEOF.
type Reader struct {
	in  input
	err error
	// inflated counts the bytes decompressed, which may not exceed a positive maxInflated.
	inflated, maxInflated uint64
	admit                 func(bytes int) error
}

// Admit has f asked before each string is read or decompressed, with its length, and
// before each entry of a packed collection, with 0. An error fails the Reader. The calls
// depend only on the input, not on how it arrives.
func (r *Reader) Admit(f func(bytes int) error) { r.admit = f }

// Within returns a Reader on src, which is a part of r's input, under r's rules.
func (r *Reader) Within(src io.Reader) *Reader {
	return &Reader{in: input{src: src}, admit: r.admit, maxInflated: r.maxInflated}
}

// ask passes a length that the input states to Admit, unless the input is too short for it.
func (r *Reader) ask(n uint64) uint64 {
	switch {
	case r.admit == nil || r.err != nil || n > MaxStringBytes:
	case r.in.size > 0 && !r.in.holds(int(n)):
		r.Fail(io.ErrUnexpectedEOF)
	default:
		r.Fail(r.admit(int(n)))
	}
	return n
}

// ForbidCompression makes a compressed string an error, so that none is longer than the input.
func (r *Reader) ForbidCompression() { r.maxInflated = 1 }

// SkipRest consumes the rest of the input.
func (r *Reader) SkipRest() {
	for !r.AtEOF() {
		r.in.take(r.in.buffered())
	}
}

// NewReader returns a Reader on src. It buffers, so it may take more from src
// than Offset says.
func NewReader(src io.Reader) *Reader {
	return &Reader{in: input{src: src}}
}

// NewSizedReader is NewReader for a src of known size, whose long strings are
// then allocated once.
func NewSizedReader(src io.Reader, size int64) *Reader {
	return &Reader{in: input{src: src, size: size}}
}

// Err returns the first error, which names the offset where it was noticed.
func (r *Reader) Err() error { return r.err }

// Offset returns the number of bytes consumed. An error freezes it.
func (r *Reader) Offset() int64 { return r.in.offset() }

// Fail stops the Reader with err, unless err is nil or it has already failed.
func (r *Reader) Fail(err error) {
	if r.err == nil && err != nil {
		r.err = fmt.Errorf("read RDB at offset %d: %w", r.Offset(), err)
		r.in.stop()
	}
}

// AtEOF reports whether nothing more can be read. So that loops on it end,
// that includes a Reader that has failed: check Err afterwards.
func (r *Reader) AtEOF() bool {
	err := r.in.fill()
	if !errors.Is(err, io.EOF) {
		r.Fail(err)
	}
	return err != nil
}

// Byte reads one byte, such as a Type or an opcode.
func (r *Reader) Byte() byte {
	if p := r.view(1); p != nil {
		return p[0]
	}
	return 0
}

// Len reads an unsigned number in the length encoding.
func (r *Reader) Len() uint64 { return r.lenFrom(r.Byte()) }

// Bytes reads an RDB string in any encoding. It is nil only after an error.
func (r *Reader) Bytes() []byte { return r.appendString([]byte{}) }

// AppendBytes is Bytes into the caller's buffer.
func (r *Reader) AppendBytes(dst []byte) []byte { return r.appendString(dst) }

// String is Bytes for a string.
func (r *Reader) String() string {
	s := r.viewString()
	if len(s) > max(bufferBytes, cap(r.in.buf)) { // it is in no buffer, so nothing else has it
		return unsafe.String(unsafe.SliceData(s), len(s))
	}
	return string(s)
}

// Double reads a binary float, which may be NaN.
func (r *Reader) Double() float64 { return math.Float64frombits(r.fixed64()) }

// Millis reads a time in milliseconds from eight bytes.
func (r *Reader) Millis() int64 { return int64(r.fixed64()) }

// Raw reads exactly n bytes, at most MaxStringBytes.
func (r *Reader) Raw(n int) []byte { return r.appendRaw([]byte{}, r.ask(uint64(n))) }

// VerifyChecksum reads a CRC and fails with ErrChecksum unless it is that of
// everything read before it.
func (r *Reader) VerifyChecksum() {
	if want := r.in.checksum(); r.fixed64() != want {
		r.Fail(ErrChecksum)
	}
}

// VerifyOptionalChecksum is VerifyChecksum for files from Redis, which stores
// zero when it is configured not to compute one.
func (r *Reader) VerifyOptionalChecksum() {
	want := r.in.checksum()
	if stored := r.fixed64(); stored != want && stored != 0 {
		r.Fail(ErrChecksum)
	}
}

func (r *Reader) fixed64() uint64 {
	if p := r.view(8); p != nil {
		return binary.LittleEndian.Uint64(p)
	}
	return 0
}

// lenFrom reads the rest of the length that starts with first.
func (r *Reader) lenFrom(first byte) uint64 {
	var n uint64
	var more int
	switch {
	case first < len14:
		return uint64(first)
	case first < len32:
		n, more = uint64(first-len14), 1
	case first == len32:
		more = 4
	case first == len64:
		more = 8
	default:
		r.Fail(fmt.Errorf("unknown length encoding 0x%02x", first))
	}
	for _, b := range r.view(uint64(more)) {
		n = n<<8 | uint64(b)
	}
	if r.err != nil {
		return 0
	}
	return n
}

// appendString appends the next string to dst, or returns nil on failure.
func (r *Reader) appendString(dst []byte) []byte {
	first := r.Byte()
	if first >= stringInt8 {
		return r.appendEncoded(dst, first)
	}
	return r.appendRaw(dst, r.ask(r.lenFrom(first)))
}

// viewString returns the next string, valid until the next read.
func (r *Reader) viewString() []byte {
	first := r.Byte()
	if first >= stringInt8 {
		return r.appendEncoded(r.in.scratch(), first)
	}
	return r.view(r.ask(r.lenFrom(first)))
}

// Inflated returns the number of bytes decompressed so far.
func (r *Reader) Inflated() int64 { return int64(r.inflated) }

// appendEncoded decodes a string stored as an integer or compressed.
func (r *Reader) appendEncoded(dst []byte, encoding byte) []byte {
	switch encoding {
	case stringInt8, stringInt16, stringInt32:
		if p := r.view(r.ask(1 << (encoding - stringInt8))); p != nil {
			return strconv.AppendInt(dst, decodeInt(p), 10)
		}
	case stringLZF:
		packedLen, size := r.Len(), r.Len()
		if size > MaxStringBytes {
			r.Fail(errTooLong(size))
		} else if r.inflated += size; r.maxInflated > 0 && r.inflated > r.maxInflated {
			r.Fail(fmt.Errorf("expands to more than %d bytes", r.maxInflated))
		}
		// Not a view, which could share the scratch space with dst.
		packed := r.appendRaw([]byte{}, r.ask(packedLen))
		if r.admit != nil && size <= lzfMaxRatio*uint64(len(packed)) {
			r.Fail(r.admit(int(size)))
		}
		if r.err == nil {
			out, err := appendLZF(dst, packed, int(size))
			r.Fail(err)
			return out
		}
	default:
		r.Fail(fmt.Errorf("unknown string encoding 0x%02x", encoding))
	}
	return nil
}

// view returns the next n bytes, valid until the next read, or nil on failure.
func (r *Reader) view(n uint64) []byte {
	if n > 0 && n <= min(uint64(r.in.buffered()), MaxStringBytes) {
		return r.in.take(int(n))
	}
	return r.appendRaw(r.in.scratch(), n)
}

// appendRaw appends the next n bytes to dst, or returns nil on failure.
func (r *Reader) appendRaw(dst []byte, n uint64) []byte {
	if n > MaxStringBytes {
		r.Fail(errTooLong(n))
	}
	if r.err != nil {
		return nil
	}
	dst, err := r.in.appendTo(dst, int(n))
	r.Fail(err)
	return dst
}
