// Package request frames a client's bytes into commands, within limits.
//
// It stands in for redcon's parser, which has no limits, panics on some lengths,
// and starts over after every read. This one looks at each byte once, and its
// memory stays in proportion to the bytes received, whatever length is announced.
// A Reader belongs to one goroutine at a time, and has no lock.
package request

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine"
)

const (
	// MaxInlineBytes bounds an inline command, and any line of a RESP one.
	MaxInlineBytes = 64 << 10
	// MaxArgs bounds a command's arguments, each of which costs more than its bytes.
	MaxArgs = 4 << 20
	// What a client may send before it logs in.
	maxStrangerArgs, maxStrangerArgBytes = 10, 16 << 10
	// framingBytes are allowed beyond the limit, so that a value of that size fits.
	framingBytes = 64 << 10
	// ArgBytes is what each argument counts for towards Reader.Share, beside its own bytes.
	ArgBytes = 32
)

// Error is a protocol error. The rest of the input cannot be framed.
type Error string

func (e Error) Error() string { return "ERR Protocol error: " + string(e) }

// OverShare returns the error for a request or transaction that takes more than share.
func OverShare(what string, share int) error {
	return fmt.Errorf("OOM the %s is over the %d bytes that the smallest node's --memory-limit allows, counting %d more for each argument", what, share, ArgBytes)
}

// Reader holds one connection's input. A command's arguments alias it, and are
// good until the next Recycle.
type Reader struct {
	// Limit is the most bytes of one request.
	Limit int
	// Share is the most memory that one request may take, with ArgBytes for each argument.
	Share  int
	Memory Memory
	// Stranger, if set, reports whether the client has yet to log in. It is asked
	// only about requests too large for one.
	Stranger func() bool

	buf   []byte
	start int // of the current command
	args  [][]byte
	// lent says that a command in buf was returned since Recycle. retired is the size of
	// the buffers that only such commands still use.
	lent    bool
	retired int

	// The current RESP command; offsets are from start.
	parsed   int
	searched int // for the end of a line, from parsed
	missing  int // arguments
	awaited  int // the end of an argument that is still arriving
	spans    []span
}

type span struct{ from, to int32 }

// Buffered returns the number of bytes received and not yet returned by Next.
func (r *Reader) Buffered() int { return len(r.buf) - r.start }

// MaxBytes returns the most bytes of one request under both limits.
func (r *Reader) MaxBytes() int { return min(r.Limit, r.Share) }

// Fill reads once from src. It leaves earlier commands' arguments intact.
func (r *Reader) Fill(src io.Reader) error {
	if len(r.buf) == cap(r.buf) {
		if err := r.growBuffer(); err != nil {
			return err
		}
	}
	n, err := src.Read(r.buf[len(r.buf):cap(r.buf)])
	if r.buf = r.buf[:len(r.buf)+n]; n > 0 {
		return nil
	}
	return err
}

// Next returns the next command, or one without Args if more input is needed.
func (r *Reader) Next() (redcon.Command, error) {
	for r.Buffered() > 0 {
		next := r.nextInline
		if r.buf[r.start] == '*' {
			next = r.nextArray
		}
		args, complete, err := next()
		if !complete {
			return redcon.Command{}, err
		}
		raw := r.buf[r.start : r.start+r.parsed]
		r.start, r.parsed, r.awaited, r.lent = r.start+r.parsed, 0, 0, true
		if args > 0 { // empty commands are skipped
			return redcon.Command{Raw: raw, Args: slices.Clip(r.args[len(r.args)-args:])}, nil
		}
	}
	return redcon.Command{}, nil
}

// line returns the input up to the next end byte, once extra more bytes follow.
func (r *Reader) line(end byte, extra int, tooBig Error) (line []byte, ok bool, err error) {
	rest := r.buf[r.start+r.parsed:]
	i := bytes.IndexByte(rest[r.searched:], end)
	if i < 0 {
		r.searched = len(rest)
	} else {
		r.searched += i
	}
	if r.searched > MaxInlineBytes {
		return nil, false, tooBig
	}
	if r.searched+extra >= len(rest) {
		return nil, false, nil
	}
	line, r.searched = rest[:r.searched], 0
	return line, true, nil
}

func (r *Reader) nextInline() (args int, complete bool, err error) {
	line, ok, err := r.line('\n', 0, "too big inline request")
	if !ok {
		return 0, false, err
	}
	var scratch [firstArgs][]byte
	words, ok := appendInline(scratch[:0], line)
	if !ok {
		return 0, false, Error("unbalanced quotes in request")
	}
	if err := r.roomForArgs(len(words)); err != nil {
		return 0, false, err
	}
	r.args, r.parsed = append(r.args, words...), len(line)+1
	return len(words), true, nil
}

func (r *Reader) nextArray() (args int, complete bool, err error) {
	if r.parsed == 0 {
		n, headerBytes, err := r.header("too big mbulk count string")
		if headerBytes == 0 {
			return 0, false, err
		}
		if n > MaxArgs {
			return 0, false, Error("invalid multibulk length")
		}
		if n > maxStrangerArgs && r.Stranger != nil && r.Stranger() {
			return 0, false, Error("unauthenticated multibulk length")
		}
		r.parsed, r.missing, r.spans = headerBytes, int(max(n, 0)), r.spans[:0]
	}
	for ; r.missing > 0; r.missing-- {
		if ok, err := r.nextBulk(); !ok {
			return 0, false, err
		}
	}
	if err := r.roomForArgs(len(r.spans)); err != nil {
		return 0, false, err
	}
	command := r.buf[r.start:]
	for _, s := range r.spans {
		r.args = append(r.args, command[s.from:s.to:s.to])
	}
	return len(r.spans), true, nil
}

// header reads a line of a type byte and a length. A malformed length is beyond every limit.
// The line's size is 0 until all of it has arrived.
func (r *Reader) header(tooBig Error) (length int64, size int, err error) {
	// Most lengths have one or two digits, and are not worth a search.
	if rest := r.buf[r.start+r.parsed:]; len(rest) > 4 && r.searched == 0 && rest[0] != '\r' {
		switch first, second := rest[1]-'0', rest[2]-'0'; {
		case first <= 9 && rest[2] == '\r':
			return int64(first), len("$1\r\n"), nil
		case first <= 9 && first > 0 && second <= 9 && rest[3] == '\r':
			return int64(10*first + second), len("$10\r\n"), nil
		}
	}
	line, ok, err := r.line('\r', 1, tooBig)
	if !ok {
		return 0, 0, err
	}
	length, err = engine.Int(line[min(1, len(line)):])
	if err != nil {
		length = math.MaxInt64
	}
	return length, len(line) + 2, nil
}

func (r *Reader) nextBulk() (complete bool, err error) {
	n, headerBytes, err := r.header("too big bulk count string")
	if headerBytes == 0 {
		return false, err
	}
	if kind := r.buf[r.start+r.parsed]; kind != '$' {
		return false, Error(fmt.Sprintf("expected '$', got '%s'", []byte{kind}))
	}
	if n < 0 || n > int64(min(r.Limit, math.MaxInt32/2)) {
		return false, Error("invalid bulk length")
	}
	if n > maxStrangerArgBytes && r.Stranger != nil && r.Stranger() {
		return false, Error("unauthenticated bulk length")
	}
	from := r.parsed + headerBytes
	end := from + int(n) + 2
	if end > r.Limit+framingBytes {
		return false, Error(fmt.Sprintf("request is over the limit of %d bytes", r.Limit))
	}
	if end+ArgBytes*(len(r.spans)+r.missing)-framingBytes > r.Share {
		return false, OverShare("request", r.Share)
	}
	if end > r.Buffered() {
		r.awaited = end
		return false, nil
	}
	if len(r.spans) == cap(r.spans) {
		if err := r.growSpans(); err != nil {
			return false, err
		}
	}
	r.parsed, r.spans = end, append(r.spans, span{int32(from), int32(end - 2)})
	return true, nil
}
