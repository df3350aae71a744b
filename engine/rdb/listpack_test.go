package rdb

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func listpackEntries() map[string]string {
	x := strings.Repeat("x", 4096)
	return map[string]string{
		"0":                    "\x00\x01",
		"127":                  "\x7f\x01",
		"128":                  "\xc0\x80\x02",
		"-1":                   "\xdf\xff\x02",
		"4095":                 "\xcf\xff\x02",
		"-4096":                "\xd0\x00\x02",
		"4096":                 "\xf1\x00\x10\x03",
		"-32769":               "\xf2\xff\x7f\xff\x04",
		"8388608":              "\xf3\x00\x00\x80\x00\x05",
		"2147483648":           "\xf4\x00\x00\x00\x80\x00\x00\x00\x00\x09",
		"-9223372036854775808": "\xf4\x00\x00\x00\x00\x00\x00\x00\x80\x09",
		"":                     "\x80\x01",
		"007":                  "\x83007\x04",
		x[:63]:                 "\xbf" + x[:63] + "\x40",
		x[:64]:                 "\xe0\x40" + x[:64] + "\x42",
		x[:4095]:               "\xef\xff" + x[:4095] + "\x20\x81",
		x:                      "\xf0\x00\x10\x00\x00" + x + "\x20\x85",
	}
}

func TestListpackEncodings(t *testing.T) {
	var b ListpackBuilder
	for entry, encoded := range listpackEntries() {
		b.Reset()
		b.AddBytes([]byte(entry))
		if got := b.Finish(); string(got) != listpack(encoded) {
			t.Errorf("built %.30q as %.40q", entry, got)
		}
		if got, err := ParseListpack([]byte(listpack(encoded)), 1<<20); len(got) != 1 || string(got[0]) != entry {
			t.Errorf("parsed %.30q as %.30q, error %v", entry, got, err)
		}
	}
}

func TestBackSizeWidths(t *testing.T) {
	for size, want := range map[int]string{
		127:       "\x7f",
		128:       "\x01\x80",
		16382:     "\x7f\xfe",
		16383:     "\x00\xff\xff",
		1<<21 - 2: "\x7f\xff\xfe",
		1<<21 - 1: "\x00\xff\xff\xff",
		1<<28 - 1: "\x00\xff\xff\xff\xff",
		1 << 29:   "\x02\x80\x80\x80\x80",
	} {
		if got := appendBackSize(nil, size); string(got) != want {
			t.Errorf("%d: got %q, want %q", size, got, want)
		}
	}
}

func TestListpackWithMoreEntriesThanItsCountHolds(t *testing.T) {
	var b ListpackBuilder
	for i := range int64(uncounted + 2) {
		b.AddInt(i)
	}
	got, err := ParseListpack(b.Finish(), 1<<20)
	if len(got) != uncounted+2 || string(got[0]) != "0" || string(got[uncounted+1]) != "65536" {
		t.Errorf("got %d entries, error %v", len(got), err)
	}
}

func TestListpackResultsBelongToTheCaller(t *testing.T) {
	var b ListpackBuilder
	b.AddBytes([]byte("a"))
	b.AddBytes([]byte("b"))
	blob := b.Finish()
	b.Reset()
	b.AddBytes([]byte("other"))
	entries, err := ParseListpack(blob, 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	clear(blob)
	entries[0] = append(entries[0], '!')
	if got := bytes.Join(entries, nil); string(got) != "a!b" {
		t.Errorf("got %q", got)
	}
}

// FuzzListpack checks that whatever parses can be rebuilt, and no larger.
func FuzzListpack(f *testing.F) {
	for _, encoded := range listpackEntries() {
		if len(encoded) < 100 {
			f.Add([]byte(listpack(encoded, "\x01\x01")))
		}
	}
	f.Fuzz(func(t *testing.T, blob []byte) {
		entries, err := ParseListpack(blob, 1<<20)
		if err != nil {
			return
		}
		var b ListpackBuilder
		for _, entry := range entries {
			b.AddBytes(entry)
		}
		rebuilt := b.Finish()
		again, err := ParseListpack(rebuilt, 1<<20)
		if err != nil || !slices.EqualFunc(entries, again, bytes.Equal) || len(rebuilt) > len(blob) {
			t.Fatalf("%q became %q, error %v", entries, again, err)
		}
	})
}
