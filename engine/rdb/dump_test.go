package rdb

import (
	"bytes"
	"io"
	"testing"
)

func dumpTen(w *Writer) {
	w.Byte(byte(TypeString))
	w.String("10")
}

func TestOpenDumpRefusesDamage(t *testing.T) {
	good := Dump(dumpTen)
	for i := range good {
		changed := bytes.Clone(good)
		changed[i] ^= 1
		if _, err := OpenDump(changed); err == nil {
			t.Errorf("accepted a change to byte %d", i)
		}
		if _, err := OpenDump(good[:i]); err == nil {
			t.Errorf("accepted the first %d bytes", i)
		}
	}
}

func TestOpenDumpVersions(t *testing.T) {
	for version, want := range map[int64]bool{1: true, MaxVersion: true, MaxVersion + 1: false, 256: false} {
		payload := encode(func(w *Writer) {
			dumpTen(w)
			w.Raw(appendInt(nil, version, 2))
			w.Checksum()
		})
		if _, err := OpenDump([]byte(payload)); (err == nil) != want {
			t.Errorf("version %d: error %v", version, err)
		}
	}
}

func TestDumpReaderEndsBeforeTheFooter(t *testing.T) {
	r, err := OpenDump(Dump(dumpTen))
	if err != nil {
		t.Fatal(err)
	}
	if Type(r.Byte()) != TypeString || r.AtEOF() || r.String() != "10" || !r.AtEOF() || r.Err() != nil {
		t.Fatalf("body differs, error %v", r.Err())
	}
	r.Byte()
	wantError(t, r.Err(), io.ErrUnexpectedEOF.Error())
}

func BenchmarkDumpAndOpen(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		if _, err := OpenDump(Dump(dumpTen)); err != nil {
			b.Fatal(err)
		}
	}
}
