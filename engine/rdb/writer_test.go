package rdb

import (
	"bytes"
	"errors"
	"hash/crc64"
	"io"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// encode returns what a Writer makes of the calls in write.
func encode(write func(w *Writer)) string {
	var out strings.Builder
	w := NewWriter(&out)
	write(w)
	if err := w.Flush(); err != nil {
		panic(err)
	}
	return out.String()
}

func TestCRC(t *testing.T) {
	if got := updateCRC(0, []byte("123456789")); got != 0xe9c6d914c4b8d9ca {
		t.Errorf("check value = %x", got)
	}
	table := crc64.MakeTable(jonesPolynomial)
	rapid.Check(t, func(t *rapid.T) {
		crc, p := rapid.Uint64().Draw(t, "crc"), rapid.SliceOf(rapid.Byte()).Draw(t, "p")
		if got, want := updateCRC(crc, p), ^crc64.Update(^crc, table, p); got != want {
			t.Fatalf("got %x, hash/crc64 gives %x", got, want)
		}
	})
}

func TestLengthEncodings(t *testing.T) {
	for n, want := range map[uint64]string{
		0:              "\x00",
		63:             "\x3f",
		64:             "\x40\x40",
		16383:          "\x7f\xff",
		16384:          "\x80\x00\x00\x40\x00",
		1<<32 - 1:      "\x80\xff\xff\xff\xff",
		1 << 32:        "\x81\x00\x00\x00\x01\x00\x00\x00\x00",
		math.MaxUint64: "\x81\xff\xff\xff\xff\xff\xff\xff\xff",
	} {
		if got := encode(func(w *Writer) { w.Len(n) }); got != want {
			t.Errorf("wrote %d as %q, want %q", n, got, want)
		}
		if got := readerOn(want).Len(); got != n {
			t.Errorf("read %q as %d, want %d", want, got, n)
		}
	}
}

func TestStringEncodings(t *testing.T) {
	for s, want := range map[string]string{
		"":            "\x00",
		"abc":         "\x03abc",
		"0":           "\xc0\x00",
		"127":         "\xc0\x7f",
		"-128":        "\xc0\x80",
		"128":         "\xc1\x80\x00",
		"-32768":      "\xc1\x00\x80",
		"32768":       "\xc2\x00\x80\x00\x00",
		"-2147483648": "\xc2\x00\x00\x00\x80",
		"2147483648":  "\x0a2147483648",
		"-0":          "\x02-0",
		"+1":          "\x02+1",
		"01":          "\x0201",
		"-":           "\x01-",
	} {
		if got := encode(func(w *Writer) { w.String(s); w.Bytes([]byte(s)) }); got != want+want {
			t.Errorf("wrote %q twice as %q, want %q each", s, got, want)
		}
		r := readerOn(want + want)
		if first, second := r.Bytes(), r.String(); first == nil || string(first) != s || second != s {
			t.Errorf("read %q as %q and %q, want %q", want, first, second, s)
		}
	}
}

func TestCanonicalIntAgreesWithStrconv(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.StringMatching(`[-+]?([0-9]{0,21}|922337203685477580[6-9]|1844674407370955161[5-7])[/:]?`).Draw(t, "s")
		want, err := strconv.ParseInt(s, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == s
		if got, ok := canonicalInt(s); ok != canonical || ok && got != want {
			t.Fatalf("got %d, %v", got, ok)
		}
	})
}

func TestOutputDoesNotDependOnFlushes(t *testing.T) {
	output := func(between func(w *Writer)) string {
		return encode(func(w *Writer) {
			for _, size := range []int{1, bufferBytes - 8, 3 * bufferBytes, 0} {
				w.Bytes(bytes.Repeat([]byte{'x'}, size))
				between(w)
				w.Checksum()
			}
		})
	}
	if output(func(*Writer) {}) != output(func(w *Writer) { _ = w.Flush() }) {
		t.Error("outputs differ")
	}
}

// brokenSink accepts one byte of each write and reports err.
type brokenSink struct {
	err    error
	writes int
}

func (s *brokenSink) Write([]byte) (int, error) {
	s.writes++
	return 1, s.err
}

func TestWriterStopsAtFirstError(t *testing.T) {
	for returned, want := range map[error]error{io.ErrClosedPipe: io.ErrClosedPipe, nil: io.ErrShortWrite} {
		sink := &brokenSink{err: returned}
		w := NewWriter(sink)
		w.Raw(make([]byte, 3*bufferBytes))
		for range bufferBytes {
			w.Millis(1)
		}
		if !errors.Is(w.Err(), want) || !errors.Is(w.Flush(), want) || sink.writes != 1 {
			t.Errorf("got %v after %d writes, want %v after one", w.Err(), sink.writes, want)
		}
		if cap(w.buf) > 2*bufferBytes {
			t.Errorf("buffer grew to %d bytes", cap(w.buf))
		}
	}
}

func TestWriterRefusesWhatNoReaderAccepts(t *testing.T) {
	w := NewWriter(io.Discard)
	w.Bytes(make([]byte, MaxStringBytes+1)) // never touched, so never resident
	wantError(t, w.Flush(), "exceeds the limit")
}
