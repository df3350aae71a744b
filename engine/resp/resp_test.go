package resp

import (
	"errors"
	"testing"
)

func writeSample(w *Writer) {
	w.Map(1)
	w.Error("ERR a\r\nb")
	w.Double(1.5)
	w.NullArray()
	w.Verbatim("txt", "hi")
	w.Bool(true)
	w.HeaderAt(0, (*Writer).Set, 4)
}

func TestBothProtocolsParseBackWholeAndOnlyWhole(t *testing.T) {
	for resp3, want := range map[bool]string{
		false: "*4\r\n*2\r\n-ERR a  b\r\n$3\r\n1.5\r\n*-1\r\n$2\r\nhi\r\n:1\r\n",
		true:  "~4\r\n%1\r\n-ERR a  b\r\n,1.5\r\n_\r\n=6\r\ntxt:hi\r\n#t\r\n",
	} {
		w := Writer{RESP3: resp3}
		writeSample(&w)
		if v, err := Parse(w.Bytes()); err != nil || string(v.Raw) != want || !v.Elems[1].Null {
			t.Errorf("wrote %q (%v), want %q", w.Bytes(), err, want)
		}
		for n := range w.Len() {
			if _, err := Parse(w.Bytes()[:n]); !errors.Is(err, ErrIncomplete) {
				t.Errorf("%q: %v", w.Bytes()[:n], err)
			}
		}
	}
}

func TestLimitAndDiscardDropOutput(t *testing.T) {
	limited, discarding := Writer{Limit: 100}, Writer{Discard: true}
	for range 100 {
		writeSample(&limited)
		writeSample(&discarding)
	}
	if !limited.Overflowed() || limited.Len() > 120 || discarding.Len() != 0 {
		t.Errorf("kept %d and %d bytes", limited.Len(), discarding.Len())
	}
}
