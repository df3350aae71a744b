package resp

import (
	"bytes"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

const (
	// The first piece doubles from firstBytes to keptBytes. Later ones never grow.
	firstBytes = 512
	pieceBytes = 256 << 10
	// A text over longBytes is split between pieces, or shared between writers.
	longBytes = 4 << 10
	// framingBytes cover a type byte, a length, a verbatim string's format and two line ends.
	framingBytes = 32
)

// Meter accounts for a Writer's memory.
type Meter interface {
	// Take reports whether that many more bytes may be allocated, and if so counts them.
	Take(bytes int) bool
	// Add counts bytes without asking, or gives them back if negative.
	Add(bytes int)
}

// pieces is the output before a Writer's buf. Only a Writer with a Meter has any.
type pieces struct {
	earlier   [][]byte
	earlierAt int // the offset of earlier[0], or of buf if there is none
	bufAt     int
	consumed  int
}

func (w *Writer) account(bytes int) {
	if w.Meter != nil && bytes != 0 {
		w.Meter.Add(bytes)
	}
}

// Held returns the capacity of the writer's buffers.
func (w *Writer) Held() int {
	held := cap(w.buf)
	for _, piece := range w.earlier {
		held += cap(piece)
	}
	return held
}

// Release empties the writer and lets go of all its memory.
func (w *Writer) Release() {
	w.account(-w.Held())
	w.buf, w.pieces, w.overflow, w.refused = nil, pieces{}, false, false
}

func (w *Writer) dropLastPiece() {
	w.account(-cap(w.buf))
	last := len(w.earlier) - 1
	w.buf, w.earlier[last], w.earlier = w.earlier[last], nil, w.earlier[:last]
	w.bufAt -= len(w.buf)
}

// makeRoom reports whether n bytes can be appended to buf without asking the Meter again.
func (w *Writer) makeRoom(n int) bool {
	return n <= cap(w.buf)-len(w.buf) || w.Meter == nil || w.grow(n)
}

func (w *Writer) grow(n int) bool {
	if len(w.earlier) == 0 && len(w.buf)+n <= keptBytes {
		size := min(max(2*cap(w.buf), len(w.buf)+n, firstBytes), keptBytes)
		if w.take(size - cap(w.buf)) {
			w.buf = append(make([]byte, 0, size), w.buf...)
		}
		return !w.overflow
	}
	size := max(n, min(w.Len()/4, pieceBytes))
	if !w.take(size) {
		return false
	}
	if len(w.buf) > 0 {
		w.earlier, w.bufAt = append(w.earlier, w.buf), w.Len()
	} else {
		w.account(-cap(w.buf))
	}
	w.buf = make([]byte, 0, size)
	return true
}

func (w *Writer) take(bytes int) bool {
	if !w.Meter.Take(bytes) {
		w.overflow, w.refused = true, true
	}
	return !w.overflow
}

func (w *Writer) isLong(n int) bool { return n > longBytes && w.Meter != nil }

func writeLong[T string | []byte](w *Writer, text T) {
	if !w.withinLimit(len(text)) {
		return
	}
	for {
		n := min(len(text), cap(w.buf)-len(w.buf))
		w.buf, text = append(w.buf, text[:n]...), text[n:]
		if len(text) == 0 || !w.grow(min(len(text)+framingBytes, pieceBytes)) {
			return
		}
	}
}

func writeLongBulk[T string | []byte](w *Writer, text T) {
	w.bulkHeader(len(text))
	writeLong(w, text)
	if !w.Full() && w.makeRoom(len(lineEnd)) {
		w.buf = append(w.buf, lineEnd...)
	}
}

// insert puts a few bytes at mark. buf has room for them.
func (w *Writer) insert(mark int, b []byte) {
	if mark >= w.bufAt {
		w.buf = slices.Insert(w.buf, mark-w.bufAt, b...)
		return
	}
	i, at := len(w.earlier), w.bufAt
	for mark < at {
		i--
		at -= len(w.earlier[i])
	}
	before := cap(w.earlier[i])
	w.earlier[i] = slices.Insert(w.earlier[i], mark-at, b...)
	w.account(cap(w.earlier[i]) - before)
	w.bufAt += len(b)
}

// Consume passes on the output from where the last call ended, up to the offset end, and
// frees the pieces that it is done with. pass may keep b only if owned is set. Offsets stay
// as they are, and what was consumed can no longer be changed.
func (w *Writer) Consume(end int, pass func(b []byte, owned bool)) {
	for len(w.earlier) > 0 && w.consumed < end {
		piece := w.earlier[0]
		from, to := w.consumed-w.earlierAt, min(end-w.earlierAt, len(piece))
		pass(piece[from:to], to-from == len(piece))
		w.consumed += to - from
		if to == len(piece) {
			w.earlier[0], w.earlier, w.earlierAt = nil, w.earlier[1:], w.consumed
			w.account(-cap(piece))
		}
	}
	if w.consumed < end {
		pass(w.buf[w.consumed-w.bufAt:end-w.bufAt], false)
		w.consumed = end
	}
}

// Peek returns the first byte that is not consumed, or 0 if there is none.
func (w *Writer) Peek() byte {
	if rest := w.cursor().rest; len(rest) > 0 {
		return rest[0]
	}
	return 0
}

// NextFailed reports whether the first reply that is not consumed is a command's error,
// and not one from ReplaceOverflow.
func (w *Writer) NextFailed() bool {
	const ran = " the command ran"
	var start []byte
	for c := w.cursor(); len(c.rest) > 0 && len(start) < len("-ERR"+ran); c.skip(1) {
		start = append(start, c.rest[0])
	}
	return w.Peek() == '-' && !bytes.HasSuffix(start, []byte(ran))
}

// NextHeader reads the first line that is not consumed. It returns where that ends, and the
// line's number, if it has one.
func (w *Writer) NextHeader() (end int, n int64) {
	c := w.cursor()
	_, n = c.line()
	return c.at, n
}

// NextEnd returns where the first reply that is not consumed ends. Unlike Parse, it takes
// no memory.
func (w *Writer) NextEnd() int {
	c := w.cursor()
	for missing := int64(1); missing > 0 && len(c.rest) > 0; missing-- {
		switch kind, n := c.line(); {
		case n < 0:
		case kind == '$' || kind == '=':
			c.skip(int(n) + len(lineEnd))
		case kind == '*' || kind == '~' || kind == '>':
			missing += n
		case kind == '%':
			missing += 2 * n
		}
	}
	return c.at
}

const lineEnd = "\r\n"

// cursor reads across a Writer's pieces.
type cursor struct {
	at    int
	rest  []byte // of the piece at hand; empty only at the end
	later [][]byte
	last  []byte
}

func (w *Writer) cursor() cursor {
	c := cursor{at: w.earlierAt, later: w.earlier, last: w.buf}
	c.skip(w.consumed - w.earlierAt)
	return c
}

func (c *cursor) skip(n int) {
	for n >= len(c.rest) {
		n, c.at = n-len(c.rest), c.at+len(c.rest)
		switch {
		case len(c.later) > 0:
			c.rest, c.later = c.later[0], c.later[1:]
		case len(c.last) > 0:
			c.rest, c.last = c.last, nil
		default:
			c.rest = nil
			return
		}
	}
	c.rest, c.at = c.rest[n:], c.at+n
}

// line passes a line, and returns its type byte, and its number or 0.
func (c *cursor) line() (kind byte, n int64) {
	var scratch [framingBytes]byte
	start := scratch[:0]
	for ended := false; !ended && len(c.rest) > 0; {
		part, _, found := bytes.Cut(c.rest, []byte{'\n'})
		start, ended = append(start, part[:min(len(part), cap(start)-len(start))]...), found
		c.skip(min(len(part)+1, len(c.rest)))
	}
	if len(start) < 2 {
		return 0, 0
	}
	n, _ = num.ParseInt(start[1 : len(start)-1])
	return start[0], n
}

// Shared is a text that goes to many Writers, whose owner can then make one copy for all.
type Shared struct {
	Text []byte
	// Copy is for a Sharer to remember that copy.
	Copy any
}

// Sharer is told of a text that belongs after what its Writer holds so far.
type Sharer interface{ Share(*Shared) }

func (w *Writer) shares(s *Shared) bool { return w.Sharer != nil && len(s.Text) > longBytes }

// RawShared is Raw for a text that other Writers get too.
func (w *Writer) RawShared(s *Shared) {
	if w.shares(s) {
		w.Sharer.Share(s)
	} else {
		w.Raw(s.Text)
	}
}

// BulkShared is Bulk for a text that other Writers get too.
func (w *Writer) BulkShared(s *Shared) {
	if !w.shares(s) {
		w.Bulk(s.Text)
		return
	}
	w.bulkHeader(len(s.Text))
	w.Sharer.Share(s)
	w.either(lineEnd, lineEnd)
}
