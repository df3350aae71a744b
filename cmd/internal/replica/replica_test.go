package replica

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestURLs(t *testing.T) {
	for url, want := range map[string]string{
		"redis://host":                 "redis://host:6379 //",
		"rediss://me:se%2Fcret@[::1]/": "rediss://[::1]:6379 /me/se/cret",
		"redis://:secret@host:1/0":     "redis://host:1 //secret",
		"redis://secret@host":          "redis://host:6379 //secret",
		"redis://:secret@host/3":       "all databases",
		"redis://me:1/secret@host":     "%2F",
		"redis://me:1#secret@host":     "%2F",
		"redis://:secret%@host":        "%2F",
		"http://:secret@host":          "must begin with",
	} {
		s, err := ParseURL(url, "")
		if got := fmt.Sprintf("%v /%s/%s", s, s.User, s.Password); got != want && (!strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), "secret")) {
			t.Errorf("%s: %s, %v", url, got, err)
		}
	}
}

func TestASnapshotEndsWhereTheStreamBegins(t *testing.T) {
	mark := "m" + strings.Repeat("123", 13)
	data := "REDIS" + mark[:39] + "x" + mark[1:]
	for _, sent := range []string{fmt.Sprintf("\n\n$%d\r\n%s", len(data), data), "\n$EOF:" + mark + "\r\n" + data + mark} {
		for _, deliver := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader} {
			l := &link{in: bufio.NewReader(deliver(strings.NewReader(sent + "stream")))}
			f, err := l.download(func(_, _ int64) {})
			if err != nil {
				t.Fatal(err)
			}
			got, _ := io.ReadAll(io.NewSectionReader(f, 0, 1000))
			if rest, _ := io.ReadAll(l.in); f.Close() != nil || string(got) != data || string(rest) != "stream" {
				t.Errorf("got %q, then %q", got, rest)
			}
		}
		l := &link{in: bufio.NewReader(strings.NewReader(sent[:len(sent)-1]))}
		if _, err := l.download(func(_, _ int64) {}); err == nil {
			t.Error("took a snapshot that was cut short")
		}
	}
}

func TestASpoolKeepsOrderAcrossSegmentsAndFreesThem(t *testing.T) {
	s := newSpool()
	defer s.close()
	piece, got := make([]byte, 1<<20-1), make([]byte, 1<<20-1)
	for i := range segmentBytes/len(piece) + 2 {
		piece[0], piece[i], piece[len(piece)-1] = byte(i), 1, byte(i)
		if s.Await(s.written, 0) || s.write(piece) != nil {
			t.Fatal("piece", i)
		}
		if _, err := io.ReadFull(s, got); err != nil || !bytes.Equal(got, piece) {
			t.Fatal("piece", i, err)
		}
	}
	s.end(ErrFinished)
	if _, err := s.Read(got); !errors.Is(err, ErrFinished) || len(s.segments) != 1 {
		t.Error(err, len(s.segments))
	}
}
