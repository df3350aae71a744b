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
	// Meter, if set, is asked for all memory, and may refuse it, which makes the writer Full.
	// The output is then kept in pieces, so that a large reply is never copied to grow.
	Meter Meter
	// Sharer, if set, takes the long texts of BulkShared and RawShared in the writer's place.
	Sharer Sharer
	// Replaced, if set, is told the error that ReplaceOverflow puts in place of a reply.
	Replaced func(reply string)

	buf      []byte // the last piece
	overflow bool
	refused  bool // the overflow is the Meter's doing
	pieces
}

// Bytes returns what was written. It is good until the next write or Reset.
// With a Meter it may be a copy, and must not follow Consume.
func (w *Writer) Bytes() []byte {
	if len(w.earlier) == 0 {
		return w.buf
	}
	return slices.Concat(append(slices.Clip(w.earlier), w.buf)...)
}

// Len returns the number of bytes written.
func (w *Writer) Len() int { return w.bufAt + len(w.buf) }

// Truncate takes back everything after the first n bytes, and any overflow.
func (w *Writer) Truncate(n int) {
	for n < w.bufAt {
		w.dropLastPiece()
	}
	w.buf, w.overflow, w.refused = w.buf[:n-w.bufAt], false, false
}

// keptBytes is the largest buffer that Reset keeps for reuse.
const keptBytes = 64 << 10

// Reset empties the writer.
func (w *Writer) Reset() {
	if w.bufAt > 0 || cap(w.buf) > keptBytes {
		w.Release()
	}
	w.buf, w.consumed, w.overflow, w.refused = w.buf[:0], 0, false, false
}

// Overflowed reports whether output was dropped for passing Limit.
func (w *Writer) Overflowed() bool { return w.overflow }

// ReplaceOverflow puts an error in place of the reply that begins at mark, if that
// did not fit.
func (w *Writer) ReplaceOverflow(mark int) {
	if w.overflow {
		w.replaceOverflow(mark)
	}
}

func (w *Writer) replaceOverflow(mark int) {
	text := "ERR the command ran, but its reply is over the limit of pending reply bytes"
	if w.refused {
		text = "OOM the command ran, but its reply does not fit in the node's memory for clients (--memory-limit)"
	}
	w.Truncate(mark)
	before := cap(w.buf)
	w.buf = redcon.AppendError(w.buf, text)
	w.account(cap(w.buf) - before)
	if w.Replaced != nil {
		w.Replaced(text)
	}
}

// Full reports whether further output is dropped. A loop that only produces
// output should stop then; nothing that changes state may depend on it.
func (w *Writer) Full() bool { return w.Discard || w.overflow }

func (w *Writer) withinLimit(n int) bool {
	if w.Limit > 0 && w.Len()+n > w.Limit {
		w.overflow = true
	}
	return !w.Full()
}

// fits reports whether a text of n bytes may be appended to buf, with its framing.
func (w *Writer) fits(n int) bool { return w.withinLimit(n) && w.makeRoom(n+framingBytes) }

// Raw writes bytes that are already RESP.
func (w *Writer) Raw(b []byte) {
	if w.isLong(len(b)) {
		writeLong(w, b)
	} else if w.fits(len(b)) {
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
	if w.isLong(len(b)) {
		writeLongBulk(w, b)
	} else if w.fits(len(b)) {
		w.buf = redcon.AppendBulk(w.buf, b)
	}
}

// BulkString writes a bulk string.
func (w *Writer) BulkString(s string) {
	if w.isLong(len(s)) {
		writeLongBulk(w, s)
	} else if w.fits(len(s)) {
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
	} else if w.fits(len(text)) {
		start := len(w.buf)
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
	w.count(kind, n)
}

func (w *Writer) bulkHeader(n int) { w.count('$', n) }

func (w *Writer) count(kind byte, n int) {
	if w.fits(0) {
		start := len(w.buf)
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
	if w.makeRoom(len(header.buf)) {
		w.insert(mark, header.buf)
	}
}
