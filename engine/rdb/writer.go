package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
)

// Writer encodes the primitives of the format and keeps their checksum.
// After an error it discards everything; Flush and Err report the error.
type Writer struct {
	dst io.Writer // nil within Dump, where buf collects the whole output
	buf []byte
	crc uint64 // of the bytes that have left buf
	err error
}

// NewWriter returns a Writer that buffers its output to dst until Flush.
func NewWriter(dst io.Writer) *Writer {
	return &Writer{dst: dst}
}

// Byte writes one byte, such as a Type or an opcode.
func (w *Writer) Byte(b byte) {
	w.buf = append(w.buf, b)
	w.flushIfFull()
}

// Len writes an unsigned number in the shortest length encoding.
func (w *Writer) Len(n uint64) {
	switch {
	case n < 1<<6:
		w.buf = append(w.buf, byte(n))
	case n < 1<<14:
		w.buf = append(w.buf, len14|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		w.buf = binary.BigEndian.AppendUint32(append(w.buf, len32), uint32(n))
	default:
		w.buf = binary.BigEndian.AppendUint64(append(w.buf, len64), n)
	}
	w.flushIfFull()
}

// String writes an RDB string: as an integer if it is the canonical text of
// one that fits 32 bits, else verbatim. It never compresses.
func (w *Writer) String(s string) { writeString(w, s) }

// Bytes is String for a byte slice.
func (w *Writer) Bytes(p []byte) { writeString(w, p) }

// Double writes a binary float, as TypeZSet2 stores scores.
func (w *Writer) Double(f float64) { w.fixed64(math.Float64bits(f)) }

// Millis writes a time in milliseconds as eight bytes.
func (w *Writer) Millis(ms int64) { w.fixed64(uint64(ms)) }

// Raw writes p as it is, without a length.
func (w *Writer) Raw(p []byte) { writeRaw(w, p) }

// Checksum writes the CRC of everything written so far.
func (w *Writer) Checksum() { w.fixed64(updateCRC(w.crc, w.buf)) }

// Err returns the first error. It says nothing of bytes still buffered.
func (w *Writer) Err() error { return w.err }

// Flush passes on the buffered bytes and returns the first error.
func (w *Writer) Flush() error {
	if w.dst == nil {
		return nil
	}
	if w.err == nil && len(w.buf) > 0 {
		w.crc = updateCRC(w.crc, w.buf)
		n, err := w.dst.Write(w.buf)
		if err == nil && n < len(w.buf) {
			err = io.ErrShortWrite
		}
		if err != nil {
			w.err = fmt.Errorf("write RDB: %w", err)
		}
	}
	w.buf = w.buf[:0]
	return w.err
}

func (w *Writer) flushIfFull() {
	if len(w.buf) >= bufferBytes {
		_ = w.Flush() // kept in w.err
	}
}

func (w *Writer) fixed64(u uint64) {
	w.buf = binary.LittleEndian.AppendUint64(w.buf, u)
	w.flushIfFull()
}

func writeString[T text](w *Writer, s T) {
	if v, ok := canonicalInt(s); ok && fitsBits(v, 32) {
		w.integerString(v)
		return
	}
	// A snapshot that fails now is better than one that cannot be read back.
	if len(s) > MaxStringBytes && w.dst != nil && w.err == nil {
		w.err = fmt.Errorf("write RDB: %w", errTooLong(uint64(len(s))))
	}
	w.Len(uint64(len(s)))
	writeRaw(w, s)
}

func (w *Writer) integerString(v int64) {
	switch {
	case fitsBits(v, 8):
		w.buf = appendInt(append(w.buf, stringInt8), v, 1)
	case fitsBits(v, 16):
		w.buf = appendInt(append(w.buf, stringInt16), v, 2)
	default:
		w.buf = appendInt(append(w.buf, stringInt32), v, 4)
	}
	w.flushIfFull()
}

// writeRaw passes s through the buffer in pieces, so that a large value does
// not enlarge the buffer.
func writeRaw[T text](w *Writer, s T) {
	for len(s) > 0 && w.err == nil {
		n := len(s)
		if w.dst != nil {
			n = min(n, bufferBytes-len(w.buf))
		}
		w.buf = append(w.buf, s[:n]...)
		s = s[n:]
		w.flushIfFull()
	}
}
