package rdb

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// decode reads a value and flattens it to strings.
func decode(r *Reader, t Type) ([]string, error) {
	var got []string
	visit(r, t, func(parts ...string) { got = append(got, parts...) })
	return got, r.Err()
}

func visit(r *Reader, t Type, add func(parts ...string)) {
	one := func(p []byte) { add(string(p)) }
	switch {
	case t == TypeString:
		add(r.String())
	case slices.Contains([]Type{TypeSet, TypeSetIntset, TypeSetListpack}, t):
		r.Set(t, one)
	case slices.Contains([]Type{TypeHash, TypeHashZipmap, TypeHashZiplist, TypeHashListpack}, t):
		r.Hash(t, func(field, value []byte) { add(string(field), string(value)) })
	case slices.Contains([]Type{TypeZSet, TypeZSet2, TypeZSetZiplist, TypeZSetListpack}, t):
		r.SortedSet(t, func(member []byte, score float64) { add(string(member), fmt.Sprint(score)) })
	default:
		r.List(t, one)
	}
}

func le(v, size int) string { return string(appendInt(nil, int64(v), size)) }

// stored returns blob as an RDB string.
func stored(blob string) string { return encode(func(w *Writer) { w.String(blob) }) }

// listpack frames entries that are already encoded, back sizes included.
func listpack(entries ...string) string {
	body := strings.Join(entries, "")
	return le(len(body)+7, 4) + le(len(entries), 2) + body + "\xff"
}

// ziplist frames entries that are already encoded, previous sizes included.
func ziplist(entries ...string) string {
	body, tail := strings.Join(entries, ""), 10
	if len(entries) > 0 {
		tail += len(body) - len(entries[len(entries)-1])
	}
	return le(len(body)+11, 4) + le(tail, 4) + le(len(entries), 2) + body + "\xff"
}

func patch(s string, at int, with string) string { return s[:at] + with + s[at+len(with):] }

type sample struct {
	name  string
	typ   Type
	input string
	want  string // the flattened value, joined by commas; or part of the error
}

func validSamples() []sample {
	long := strings.Repeat("x", 300)
	double := func(f float64) string { return encode(func(w *Writer) { w.Double(f) }) }
	return []sample{
		{"LZF literal", TypeString, "\xc3\x04\x03\x02abc", "abc"},
		{"LZF repeat", TypeString, "\xc3\x08\x07\x02abc\x20\x02\x00d", "abcabcd"},
		{"LZF overlap", TypeString, "\xc3\x06\x0d\x01ab\xe0\x02\x01", "ababababababa"},
		{"LZF far", TypeString, "\xc3\x09\x41\x0e\x02abx\xe0\xff\x00\x21\x0a", "ab" + long[:265] + "abx"},

		{"list", TypeList, "\x04\x01a\xc0\x07\x00\xc3\x02\x01\x00z", "a,7,,z"},
		{"empty list", TypeList, "\x00", ""},
		{"ziplist strings", TypeListZiplist, stored(ziplist(
			"\x00\x01a", "\x03\x41\x2c"+long, "\xfe\x2f\x01\x00\x00\x80\x00\x00\x00\x01b", "\xfe\x0b\x00\x00\x00\x00",
		)), "a," + long + ",b,"},
		{"ziplist integers", TypeListZiplist, stored(ziplist(
			"\x00\xf1", "\x02\xfd", "\x02\xfe\x80", "\x03\xc0\x00\x80", "\x04\xf0\x00\x00\x80",
			"\x05\xd0\x00\x00\x00\x80", "\x06\xe0\xff\xff\xff\xff\xff\xff\xff\x7f",
		)), "0,12,-128,-32768,-8388608,-2147483648,9223372036854775807"},
		{"uncounted ziplist", TypeListZiplist, stored(patch(ziplist("\x00\x01a"), 8, "\xff\xff")), "a"},
		{"quicklist", TypeListQuicklist,
			"\x03" + stored(ziplist("\x00\x01a")) + stored(ziplist()) + stored(ziplist("\x00\xf3")), "a,2"},
		{"quicklist 2", TypeListQuicklist2,
			"\x03\x02" + stored(listpack("\x81a\x02", "\x05\x01")) + "\x02" + stored(listpack()) + "\x01\x05plain", "a,5,plain"},

		{"set", TypeSet, "\x02\x01a\x01b", "a,b"},
		{"intset 16", TypeSetIntset, stored(le(2, 4) + le(2, 4) + le(-5, 2) + le(300, 2)), "-5,300"},
		{"intset 32", TypeSetIntset, stored(le(4, 4) + le(2, 4) + le(-70000, 4) + le(0, 4)), "-70000,0"},
		{"intset 64", TypeSetIntset, stored(le(8, 4) + le(1, 4) + le(0, 7) + "\x80"), "-9223372036854775808"},
		{"set listpack", TypeSetListpack, stored(listpack("\xe1\x2c"+long+"\x02\xae", "\xdf\xff\x02")), long + ",-1"},

		{"hash", TypeHash, "\x03\xc0\x01\xc0\x02\x00\x00\x01f\x01v", "1,2,,,f,v"},
		{"zipmap", TypeHashZipmap, stored("\x02\x01f\x01\x02v..\x01g\xfe\x2c\x01\x00\x00\x00" + long + "\xff"), "f,v,g," + long},
		{"uncounted zipmap", TypeHashZipmap, stored("\xfe\x01f\x01\x00v\xff"), "f,v"},
		{"hash ziplist", TypeHashZiplist, stored(ziplist("\x00\xf2", "\x02\xf3")), "1,2"},
		{"hash listpack", TypeHashListpack, stored(listpack("\x01\x01", "\x02\x01", "\x80\x01", "\x81v\x02")), "1,2,,v"},

		{"text scores", TypeZSet, "\x04\xc0\x01\x031.5\x01b\xfe\x01c\xff\x01d\x051e999", "1,1.5,b,+Inf,c,-Inf,d,+Inf"},
		{"binary scores", TypeZSet2, "\x02\xc0\x01" + double(0.1) + "\x01b" + double(math.Inf(-1)), "1,0.1,b,-Inf"},
		{"sorted ziplist", TypeZSetZiplist, stored(ziplist("\x00\x01a", "\x03\xf4", "\x02\x01b", "\x03\x03inf")), "a,3,b,+Inf"},
		{"sorted listpack", TypeZSetListpack, stored(listpack("\x07\x01", "\x82-0\x03", "\x08\x01", "\x09\x01")), "7,-0,8,9"},
	}
}

func corruptSamples() []sample {
	zl, lp := ziplist("\x00\x01a", "\x03\x01b"), listpack("\x81a\x02")
	return []sample{
		{"length encoding", TypeString, "\x82", "unknown length encoding"},
		{"integer as length", TypeList, "\xc0\x01", "unknown length encoding"},
		{"string encoding", TypeString, "\xc4", "unknown string encoding"},
		{"long string", TypeString, "\x80\x20\x00\x00\x01", "exceeds the limit"},
		{"long expansion", TypeString, "\xc3\x01\x81\xff\x00\x00\x00\x00\x00\x00\x00x", "exceeds the limit"},
		{"LZF cut literal", TypeString, "\xc3\x02\x02\x01a", "corrupt LZF"},
		{"LZF cut repeat", TypeString, "\xc3\x03\x04\x00a\x20", "corrupt LZF"},
		{"LZF long literal", TypeString, "\xc3\x03\x01\x01ab", "corrupt LZF"},
		{"LZF long repeat", TypeString, "\xc3\x04\x03\x00a\x20\x00", "corrupt LZF"},
		{"LZF repeat before start", TypeString, "\xc3\x04\x04\x00a\x20\x01", "corrupt LZF"},
		{"LZF short output", TypeString, "\xc3\x02\x02\x00a", "corrupt LZF"},

		{"ziplist size", TypeListZiplist, stored(patch(zl, 0, "\x10")), errSize.Error()},
		{"ziplist tail", TypeListZiplist, stored(patch(zl, 4, "\x0a")), errBackLink.Error()},
		{"ziplist count", TypeListZiplist, stored(patch(zl, 8, "\x03")), errCount.Error()},
		{"ziplist previous size", TypeListZiplist, stored(patch(zl, 13, "\x02")), errBackLink.Error()},
		{"ziplist encoding", TypeListZiplist, stored(ziplist("\x00\xc1")), errEncoding.Error()},
		{"ziplist overrun", TypeListZiplist, stored(ziplist("\x00\x80\xff\xff\xff\xff")), errOverrun.Error()},
		{"ziplist without end", TypeListZiplist, stored(ziplist("\x00\x01")), errEnd.Error()},
		{"quicklist node", TypeListQuicklist2, "\x01\x03\x01a", "kind of quicklist node"},

		{"listpack size", TypeSetListpack, stored(lp + "\xff"), errSize.Error()},
		{"listpack count", TypeSetListpack, stored(patch(lp, 4, "\x00")), errCount.Error()},
		{"listpack back size", TypeSetListpack, stored(listpack("\x81a\x03")), errBackLink.Error()},
		{"listpack encoding", TypeSetListpack, stored(listpack("\xf5\x01")), errEncoding.Error()},
		{"listpack overrun", TypeSetListpack, stored(listpack("\xf0\xff\xff\xff\xff")), errOverrun.Error()},
		{"listpack early end", TypeSetListpack, stored(listpack("\x01\x01\xff")), errEnd.Error()},

		{"intset width", TypeSetIntset, stored(le(0, 4) + le(-1, 4)), errEncoding.Error()},
		{"intset count", TypeSetIntset, stored(le(2, 4) + le(2, 4) + le(1, 2)), errSize.Error()},
		{"intset order", TypeSetIntset, stored(le(2, 4) + le(2, 4) + le(1, 2) + le(-1, 2)), errOrder.Error()},
		{"intset duplicate", TypeSetIntset, stored(le(2, 4) + le(2, 4) + le(1, 2) + le(1, 2)), errOrder.Error()},

		{"zipmap count", TypeHashZipmap, stored("\x02\x01f\x01\x00v\xff"), errCount.Error()},
		{"zipmap without value", TypeHashZipmap, stored("\x01\x01f\xff"), errEnd.Error()},
		{"zipmap padding", TypeHashZipmap, stored("\x01\x01f\x01\x09v\xff"), errOverrun.Error()},
		{"odd hash", TypeHashListpack, stored(lp), errOddPair.Error()},
		{"odd sorted set", TypeZSetZiplist, stored(ziplist("\x00\x01a")), errOddPair.Error()},

		{"NaN marker", TypeZSet, "\x01\x01a\xfd", errNaN.Error()},
		{"NaN text", TypeZSet, "\x01\x01a\x03nan", errNaN.Error()},
		{"NaN binary", TypeZSet2, "\x01\x01a" + le(-1, 8), errNaN.Error()},
		{"word as score", TypeZSetZiplist, stored(zl), errNaN.Error()},
	}
}

func TestValidValues(t *testing.T) {
	for _, s := range validSamples() {
		for _, r := range []*Reader{readerOn(s.input), NewReader(iotest.OneByteReader(strings.NewReader(s.input)))} {
			got, err := decode(r, s.typ)
			if err != nil || strings.Join(got, ",") != s.want || !r.AtEOF() {
				t.Errorf("%s: got %q, error %v, at offset %d", s.name, got, err, r.Offset())
			}
		}
	}
}

func TestCorruptValues(t *testing.T) {
	for _, s := range corruptSamples() {
		t.Run(s.name, func(t *testing.T) {
			_, err := decode(readerOn(s.input), s.typ)
			wantError(t, err, s.want)
		})
	}
}

func TestTruncatedValues(t *testing.T) {
	for _, s := range validSamples() {
		for n := range len(s.input) {
			if _, err := decode(readerOn(s.input[:n]), s.typ); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("%s cut to %d bytes: error %v", s.name, n, err)
			}
		}
	}
}

// The string around the blob is whole here, and the blob's own size agrees
// with it, so the cut is left to the entry decoders to find.
func TestTruncatedBlobs(t *testing.T) {
	sized := []Type{TypeListZiplist, TypeHashZiplist, TypeZSetZiplist, TypeSetListpack, TypeHashListpack, TypeZSetListpack}
	for _, s := range validSamples() {
		hasSize := slices.Contains(sized, s.typ)
		if !hasSize && s.typ != TypeSetIntset && s.typ != TypeHashZipmap {
			continue
		}
		blob := readerOn(s.input).String()
		for n := range len(blob) {
			cut := blob[:n]
			if hasSize && n >= 4 {
				cut = patch(cut, 0, le(n, 4))
			}
			if got, err := decode(readerOn(stored(cut)), s.typ); err == nil {
				t.Errorf("%s cut to %d bytes: got %q", s.name, n, got)
			}
		}
	}
}

func TestFailInCallbackEndsTheCalls(t *testing.T) {
	for _, s := range validSamples() {
		r, calls := readerOn(s.input), 0
		visit(r, s.typ, func(...string) {
			calls++
			r.Fail(io.ErrClosedPipe)
		})
		if s.want != "" && (calls != 1 || !errors.Is(r.Err(), io.ErrClosedPipe)) {
			t.Errorf("%s: %d calls, error %v", s.name, calls, r.Err())
		}
	}
}

func TestTypeOfAnotherKind(t *testing.T) {
	for want, read := range map[string]func(r *Reader){
		"type 2 is not a list":        func(r *Reader) { r.List(TypeSet, nil) },
		"type 1 is not a set":         func(r *Reader) { r.Set(TypeList, nil) },
		"type 17 is not a hash":       func(r *Reader) { r.Hash(TypeZSetListpack, nil) },
		"type 99 is not a sorted set": func(r *Reader) { r.SortedSet(99, nil) },
	} {
		r := readerOn("\x00")
		read(r)
		wantError(t, r.Err(), want)
	}
}

// FuzzReader checks that no input panics, that nothing is delivered after an
// error, and that the outcome does not depend on how the bytes arrive.
func FuzzReader(f *testing.F) {
	for _, s := range slices.Concat(validSamples(), corruptSamples()) {
		f.Add(byte(s.typ), []byte(s.input))
	}
	f.Fuzz(func(t *testing.T, typ byte, input []byte) {
		whole, err := OpenDump(Dump(func(w *Writer) { w.Raw(input) }))
		if err != nil {
			t.Fatal(err)
		}
		var want []string
		visit(whole, Type(typ), func(parts ...string) {
			if whole.Err() != nil && Type(typ) != TypeString {
				t.Fatalf("got %q after error %v", parts, whole.Err())
			}
			want = append(want, parts...)
		})
		got, err := decode(NewReader(iotest.OneByteReader(strings.NewReader(string(input)))), Type(typ))
		if !slices.Equal(got, want) || fmt.Sprint(err) != fmt.Sprint(whole.Err()) {
			t.Fatalf("byte by byte: %q, %v; at once: %q, %v", got, err, want, whole.Err())
		}
	})
}

func BenchmarkHash(b *testing.B) {
	const fields = 10_000
	value := make([]byte, 64)
	write := func(w *Writer) {
		w.Len(fields)
		for range fields {
			w.String("field:000000")
			w.Bytes(value)
		}
		w.Checksum()
	}
	input := encode(write)
	b.Run("write", func(b *testing.B) {
		b.SetBytes(int64(len(input)))
		w := NewWriter(io.Discard)
		for b.Loop() {
			write(w)
		}
	})
	b.Run("read", func(b *testing.B) {
		b.SetBytes(int64(len(input)))
		for b.Loop() {
			r := readerOn(input)
			r.Hash(TypeHash, func(_, _ []byte) {})
			if r.VerifyChecksum(); r.Err() != nil {
				b.Fatal(r.Err())
			}
		}
	})
}
