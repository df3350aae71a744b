package aof

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

// readAll returns the transactions of a log, where the last whole one ends, and why it stopped.
func readAll(log string) (text string, sound int64, err error) {
	for r := NewReader(iotest.DataErrReader(iotest.OneByteReader(strings.NewReader(log))), 0); ; sound = r.Offset() {
		commands, err := r.Next()
		if err != nil {
			return text, sound, err
		}
		for _, c := range commands {
			text += fmt.Sprintf("%q", c.Args)
		}
		text += ";"
	}
}

func TestALogCutAnywhereGivesItsWholeTransactions(t *testing.T) {
	const first, second = "*2\r\n$3\r\nDEL\r\n$2\r\n\r\n\r\n", "*1\r\n$5\r\nmulti\r\n#TS:1\r\n*2\r\n$4\r\nINCR\r\n$0\r\n\r\n*1\r\n$4\r\nEXEC\r\n"
	for size := range len(first+second) + 1 {
		want, wantEnd, wantErr := "", 0, ErrTorn
		if size == len(first+second) {
			want, wantEnd = `["DEL" "\r\n"];["INCR" ""];`, size
		} else if size >= len(first) {
			want, wantEnd = `["DEL" "\r\n"];`, len(first)
		}
		if size == wantEnd {
			wantErr = io.EOF
		}
		if got, end, err := readAll((first + second)[:size]); got != want || end != int64(wantEnd) || !errors.Is(err, wantErr) {
			t.Errorf("%d bytes: %s up to %d, %v", size, got, end, err)
		}
	}
}

func TestDamageIsNotTakenForATornEnd(t *testing.T) {
	for log, want := range map[string]string{
		"x":                          "should begin",
		"*1\r\n:":                    "should begin",
		"*0\r\n":                     "not a length",
		"*1\n":                       "CR LF",
		"*1\r\n$-1\r\n":              "not a length",
		"*1\r\n$536870913\r\n":       "not a length",
		"*1\r\n$1\r\nabc":            "does not end after",
		"*1\r\n$4\r\nEXEC\r\n":       "do not pair up",
		"\rjunk\r\n":                 "should begin",
		strings.Repeat("#", 1<<16+1): "should begin",
	} {
		if _, _, err := readAll(log); !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: %v", log, err)
		}
	}
}

func TestManifests(t *testing.T) {
	for text, want := range map[string]string{
		"file b seq 1 type i\n# note\n\ntype b\tseq 9 new x file \"a \\x41\"\nfile c seq 1 type h": `{["a A" "b"] ["c"]}`,
		"":                       "no files",
		"file a seq 1":           "line 1: want",
		"file a seq 0 type i":    "line 1: want",
		"file a seq 1 type x":    "is not b, i or h",
		"file ../a seq 1 type i": "is a path",
		"file a seq 1 type b\nfile b seq 2 type b": "line 2: there is a second base",
		"file a seq 2 type i\nfile b seq 1 type i": "line 2: seq 1 comes after",
		"file a seq 1 type i\nfile a seq 2 type i": "listed twice",
		"file a seq 1 type b file b seq 1 type i":  "given twice",
	} {
		if m, err := ParseManifest(text); !strings.Contains(fmt.Sprintf("%q %v", m, err), want) {
			t.Errorf("%q: %q, %v", text, m, err)
		}
	}
}
