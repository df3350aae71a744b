package rdb

import (
	"bytes"
	"errors"
	"io"
	"math"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func readerOn(s string) *Reader { return NewReader(strings.NewReader(s)) }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

// A step writes one primitive, and tells whether it reads back.
type step struct {
	write func(w *Writer)
	read  func(r *Reader) bool
}

func drawStep(t *rapid.T) step {
	n := rapid.Int64().Draw(t, "n")
	s := rapid.OneOf(
		rapid.String(),
		rapid.Just(strconv.FormatInt(n, 10)),
		rapid.Map(rapid.IntRange(0, bufferBytes), func(count int) string { return strings.Repeat("xyz", count) }),
	).Draw(t, "s")
	f := math.Float64frombits(uint64(n))
	steps := []step{
		{func(w *Writer) { w.Byte(byte(n)) }, func(r *Reader) bool { return r.Byte() == byte(n) }},
		{func(w *Writer) { w.Len(uint64(n)) }, func(r *Reader) bool { return r.Len() == uint64(n) }},
		{func(w *Writer) { w.Millis(n) }, func(r *Reader) bool { return r.Millis() == n }},
		{func(w *Writer) { w.Double(f) }, func(r *Reader) bool { return math.Float64bits(r.Double()) == uint64(n) }},
		{func(w *Writer) { w.String(s) }, func(r *Reader) bool { return string(r.Bytes()) == s }},
		{func(w *Writer) { w.Bytes([]byte(s)) }, func(r *Reader) bool { return r.String() == s }},
		{func(w *Writer) { w.Raw([]byte(s)) }, func(r *Reader) bool { return string(r.Raw(len(s))) == s }},
		{(*Writer).Checksum, func(r *Reader) bool { r.VerifyChecksum(); return r.Err() == nil }},
	}
	return steps[rapid.IntRange(0, len(steps)-1).Draw(t, "kind")]
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		steps := rapid.SliceOfN(rapid.Custom(drawStep), 0, 30).Draw(t, "steps")
		write := func(w *Writer) {
			for _, s := range steps {
				s.write(w)
			}
		}
		stream := encode(write)
		dump, err := OpenDump(Dump(write))
		if err != nil {
			t.Fatal(err)
		}
		for name, r := range map[string]*Reader{
			"dump":          dump,
			"stream":        readerOn(stream),
			"single bytes":  NewReader(iotest.OneByteReader(strings.NewReader(stream))),
			"data with EOF": NewReader(iotest.DataErrReader(strings.NewReader(stream))),
		} {
			for i, s := range steps {
				if !s.read(r) {
					t.Fatalf("%s: step %d differs, error %v", name, i, r.Err())
				}
			}
			if !r.AtEOF() || r.Err() != nil || r.Offset() != int64(len(stream)) {
				t.Fatalf("%s: ended at %d of %d, error %v", name, r.Offset(), len(stream), r.Err())
			}
		}
	})
}

func TestChecksum(t *testing.T) {
	good := encode(func(w *Writer) { w.String("abc"); w.Checksum() })
	for _, c := range []struct {
		name, input      string
		strict, optional error
	}{
		{"good", good, nil, nil},
		{"changed", "\x03abd" + good[4:], ErrChecksum, ErrChecksum},
		{"zero", good[:4] + strings.Repeat("\x00", 8), ErrChecksum, nil},
		{"cut", good[:len(good)-1], io.ErrUnexpectedEOF, io.ErrUnexpectedEOF},
	} {
		strict, optional := readerOn(c.input), readerOn(c.input)
		strict.Bytes()
		strict.VerifyChecksum()
		optional.Bytes()
		optional.VerifyOptionalChecksum()
		if !errors.Is(strict.Err(), c.strict) || !errors.Is(optional.Err(), c.optional) {
			t.Errorf("%s: got %v, and %v if optional", c.name, strict.Err(), optional.Err())
		}
	}
}

func TestReaderStopsAtFirstError(t *testing.T) {
	r := readerOn(strings.Repeat("\x01", 10_000))
	r.Raw(3)
	r.Fail(nil)
	r.Fail(io.ErrClosedPipe)
	r.Fail(io.ErrNoProgress)
	if r.Byte() != 0 || r.Len() != 0 || r.Bytes() != nil || r.String() != "" ||
		r.Double() != 0 || r.Millis() != 0 || r.Raw(0) != nil || r.Raw(1) != nil {
		t.Error("a read returned a value")
	}
	r.List(TypeList, func([]byte) { t.Error("got an element") })
	r.VerifyChecksum()
	if !r.AtEOF() || r.Offset() != 3 || !errors.Is(r.Err(), io.ErrClosedPipe) {
		t.Errorf("at offset %d with error %v", r.Offset(), r.Err())
	}
	wantError(t, r.Err(), "offset 3")
}

type stalledSource struct{}

func (stalledSource) Read([]byte) (int, error) { return 0, nil }

func TestSourceErrorsAreReported(t *testing.T) {
	for want, src := range map[error]io.Reader{
		io.ErrClosedPipe: iotest.ErrReader(io.ErrClosedPipe),
		io.ErrNoProgress: stalledSource{},
	} {
		midway, atEnd := NewReader(io.MultiReader(strings.NewReader("\x05ab"), src)), NewReader(src)
		if midway.Bytes() != nil || !errors.Is(midway.Err(), want) {
			t.Errorf("Bytes: got %v, want %v", midway.Err(), want)
		}
		if !atEnd.AtEOF() || !errors.Is(atEnd.Err(), want) {
			t.Errorf("AtEOF: got %v, want %v", atEnd.Err(), want)
		}
	}
}

func TestMemoryFollowsInput(t *testing.T) {
	const limit = "\x80\x20\x00\x00\x00" // MaxStringBytes
	for name, input := range map[string]string{
		"string":            "\x01" + limit + strings.Repeat("x", 5000),
		"compressed length": "\x01\xc3" + limit + limit + "xx",
		"expanded length":   "\x01\xc3\x02" + limit + "\x00x",
		"element count":     "\x81\xff\xff\xff\xff\xff\xff\xff\xff\x01x",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := decode(readerOn(input), TypeList)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 1<<20 {
			t.Errorf("%s: allocated %d bytes, error %v", name, used, err)
		}
	}
}

func TestRawRefusesBadSizes(t *testing.T) {
	for _, n := range []int{-1, MaxStringBytes + 1} {
		r := readerOn("abc")
		r.Raw(n)
		wantError(t, r.Err(), "exceeds the limit")
	}
}

func TestResultsBelongToTheCaller(t *testing.T) {
	payload := Dump(func(w *Writer) { w.String("abc"); w.String("12"); w.String("34"); w.Raw([]byte("de")) })
	r, err := OpenDump(payload)
	if err != nil {
		t.Fatal(err)
	}
	results := [][]byte{r.Bytes(), r.Bytes(), r.Bytes(), r.Raw(2)}
	clear(payload)
	if got := bytes.Join(results, []byte(" ")); string(got) != "abc 12 34 de" {
		t.Errorf("got %q", got)
	}
}
