// Package resp writes replies in RESP2 or RESP3, and reads them back. It adds
// the RESP3 types and a size limit to redcon's encoders.
//
// A Writer belongs to one goroutine at a time and copies what it is given.
package resp

import (
	"slices"
	"strconv"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Writer collects replies. The zero value writes RESP2, without a limit.
type Writer struct {
	RESP3 bool
	// Limit, if positive, is the size past which the writer is Full.
	Limit int
	// Discard makes the writer Full from the start: a replica that holds no
	// connection for a command needs only its effects.
	Discard bool

	buf      []byte
	overflow bool
}

// Bytes returns what was written. It is good until the next write or Reset.
func (w *Writer) Bytes() []byte { return w.buf }

// Len returns the number of bytes written.
func (w *Writer) Len() int { return len(w.buf) }

// Truncate takes back everything after the first n bytes, and any overflow.
func (w *Writer) Truncate(n int) { w.buf, w.overflow = w.buf[:n], false }

// keptBytes is the largest buffer that Reset keeps for reuse.
const keptBytes = 64 << 10

// Reset empties the writer.
func (w *Writer) Reset() {
	if w.Truncate(0); cap(w.buf) > keptBytes {
		w.buf = nil
	}
}

// Overflowed reports whether output was dropped for passing Limit.
func (w *Writer) Overflowed() bool { return w.overflow }

// ReplaceOverflow puts an error in place of the reply that begins at mark, if that
// did not fit.
func (w *Writer) ReplaceOverflow(mark int) {
	if w.overflow {
		w.Truncate(mark)
		w.buf = redcon.AppendError(w.buf, "ERR the command ran, but its reply is over the limit of pending reply bytes")
	}
}

// Full reports whether further output is dropped. A loop that only produces
// output should stop then; nothing that changes state may depend on it.
func (w *Writer) Full() bool { return w.Discard || w.overflow }

func (w *Writer) fits(n int) bool {
	if w.Limit > 0 && len(w.buf)+n > w.Limit {
		w.overflow = true
	}
	return !w.Full()
}

// Raw writes bytes that are already RESP.
func (w *Writer) Raw(b []byte) {
	if w.fits(len(b)) {
		w.buf = append(w.buf, b...)
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.RESP3 {
		resp2 = resp3
	}
	if w.fits(len(resp2)) {
		w.buf = append(w.buf, resp2...)
	}
}

// OK writes +OK.
func (w *Writer) OK() { w.Status("OK") }

// Status writes a simple string, with line breaks turned into spaces.
func (w *Writer) Status(s string) {
	if w.fits(len(s)) {
		w.buf = redcon.AppendString(w.buf, s)
	}
}

// Error writes an error, with line breaks turned into spaces. s begins with
// its code, such as ERR.
func (w *Writer) Error(s string) {
	if w.fits(len(s)) {
		w.buf = redcon.AppendError(w.buf, s)
	}
}

// Int writes an integer.
func (w *Writer) Int(n int64) {
	if w.fits(0) {
		w.buf = redcon.AppendInt(w.buf, n)
	}
}

// Flag writes the integer 1 or 0, in both protocols.
func (w *Writer) Flag(b bool) {
	if b {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

// Bool writes a RESP3 boolean, or 1 or 0.
func (w *Writer) Bool(b bool) {
	if b {
		w.either(":1\r\n", "#t\r\n")
	} else {
		w.either(":0\r\n", "#f\r\n")
	}
}

// Bulk writes a bulk string.
func (w *Writer) Bulk(b []byte) {
	if w.fits(len(b)) {
		w.buf = redcon.AppendBulk(w.buf, b)
	}
}

// BulkString writes a bulk string.
func (w *Writer) BulkString(s string) {
	if w.fits(len(s)) {
		w.buf = redcon.AppendBulkString(w.buf, s)
	}
}

// BulkInt writes an integer as a bulk string.
func (w *Writer) BulkInt(n int64) {
	var scratch [20]byte
	w.Bulk(strconv.AppendInt(scratch[:0], n, 10))
}

// Null writes the null that RESP2 spells as a bulk string.
func (w *Writer) Null() { w.either("$-1\r\n", "_\r\n") }

// NullArray writes the null that RESP2 spells as an array.
func (w *Writer) NullArray() { w.either("*-1\r\n", "_\r\n") }

// Double writes a RESP3 double, or a bulk string.
func (w *Writer) Double(f float64) {
	var scratch [32]byte
	w.line(',', num.AppendFloat(scratch[:0], f))
}

// DoubleText is Double for a number that is already formatted.
func (w *Writer) DoubleText(text string) { w.line(',', []byte(text)) }

// BigNumber writes a RESP3 big number, or a bulk string. digits holds no line break.
func (w *Writer) BigNumber(digits string) { w.line('(', []byte(digits)) }

func (w *Writer) line(kind byte, text []byte) {
	if !w.RESP3 {
		w.Bulk(text)
	} else if w.fits(len(text)) {
		w.buf = append(append(append(w.buf, kind), text...), '\r', '\n')
	}
}

// Verbatim writes RESP3 text in a three-letter format such as txt, or a bulk string.
func (w *Writer) Verbatim(format, text string) {
	if !w.RESP3 {
		w.BulkString(text)
	} else if start := len(w.buf); w.fits(len(text)) {
		w.buf = redcon.AppendBulkString(w.buf, format+":"+text)
		w.buf[start] = '='
	}
}

// Array begins an array of n elements.
func (w *Writer) Array(n int) { w.header('*', n, n) }

// Map begins a map of n pairs, or a flat array.
func (w *Writer) Map(n int) { w.header('%', n, 2*n) }

// Set begins a set of n elements, or an array.
func (w *Writer) Set(n int) { w.header('~', n, n) }

// Push begins an out-of-band message of n elements, or an array.
func (w *Writer) Push(n int) { w.header('>', n, n) }

func (w *Writer) header(kind byte, n, flat int) {
	if !w.RESP3 {
		kind, n = '*', flat
	}
	if start := len(w.buf); w.fits(0) {
		w.buf = redcon.AppendArray(w.buf, n)
		w.buf[start] = kind
	}
}

// HeaderAt writes a header whose count was not known in time: note Len as
// mark, write the elements, then call HeaderAt(mark, (*Writer).Array, n).
func (w *Writer) HeaderAt(mark int, begin func(*Writer, int), n int) {
	if w.Full() {
		return
	}
	header := Writer{RESP3: w.RESP3}
	begin(&header, n)
	w.buf = slices.Insert(w.buf, mark, header.buf...)
}
