package request

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

const testLimit = 1 << 20

// testMemory refuses to go beyond its limit, if it has one.
type testMemory struct{ held, limit int }

func (m *testMemory) Add(bytes int)      { m.held += bytes }
func (m *testMemory) Try(bytes int) bool { return m.Take(bytes) }

func (m *testMemory) Take(bytes int) bool {
	if m.limit > 0 && m.held+bytes > m.limit {
		return false
	}
	m.held += bytes
	return true
}

// readAll returns the commands in src, then the protocol error if there is one.
func readAll(src io.Reader) (out string, r *Reader) {
	r = &Reader{Limit: testLimit, Share: 1 << 30, Memory: new(testMemory)}
	for {
		cmd, err := r.Next()
		switch {
		case r.Held() != r.Memory.(*testMemory).held:
			return "memory is unaccounted for", r
		case err != nil:
			return out + strings.TrimPrefix(err.Error(), "ERR Protocol error: "), r
		case cmd.Args != nil:
			out += fmt.Sprintf("%q", cmd.Args)
		default:
			if r.Recycle(); r.Fill(src) != nil {
				return out, r
			}
		}
	}
}

var framings = map[string]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\nPING\r\n":   `["GET" ""]["PING"]`,
	"*0\r\n*-1\r\n\r\n\nPING\n":               `["PING"]`,
	`set "a\x41\n\q" 'b\'\n' c"d e"` + "\r\n": `["set" "aA\nq" "b'\\n" "cd e"]`,
	"PING\r\n*1\r\n$+4\r\nPING\r\n":           `["PING"]invalid bulk length`,
	"*1\r\n$9223372036854775807\r\nabcdef":    "invalid bulk length",
	"*1\r\n$-2\r\n":                           "invalid bulk length",
	"*1\r\n$1048577\r\n":                      "invalid bulk length",
	"*9000000000000000000\r\n":                "invalid multibulk length",
	"*x\r\n":                                  "invalid multibulk length",
	"*1\r\nPING\r\n":                          "expected '$', got 'P'",
	"get \"a\r\n":                             "unbalanced quotes in request",
	"get \"a\"b\r\n":                          "unbalanced quotes in request",
}

func TestFramingDoesNotDependOnHowBytesArrive(t *testing.T) {
	big := strings.Repeat("x", testLimit)
	cases := map[string]string{
		big:                                 "too big inline request",
		"*" + big:                           "too big mbulk count string",
		"*1\r\n$" + big:                     "too big bulk count string",
		"*1\r\n$1048576\r\n" + big + "\r\n": `["` + big + `"]`,
		"*2\r\n$1048576\r\n" + big + "\r\n$1048576\r\n": "request is over the limit of 1048576 bytes",
	}
	for input, want := range framings {
		cases[input] = want
	}
	for input, want := range cases {
		for _, src := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got, _ := readAll(src); got != want {
				t.Errorf("%.40q gave %.60s, want %.60s", input, got, want)
			}
		}
	}
}

func TestMemoryFollowsBytesReceived(t *testing.T) {
	if _, r := readAll(strings.NewReader("*4000000\r\n$1000000\r\nabc")); cap(r.buf) > 4*firstBufferBytes || cap(r.spans) > 0 {
		t.Errorf("holds %d bytes and %d spans", cap(r.buf), cap(r.spans))
	}
}

func FuzzReader(f *testing.F) {
	for input := range framings {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		whole, _ := readAll(strings.NewReader(input))
		if pieces, _ := readAll(iotest.OneByteReader(strings.NewReader(input))); whole != pieces {
			t.Errorf("whole: %s, byte by byte: %s", whole, pieces)
		}
	})
}

func TestLargeRequestTakesOneCopy(t *testing.T) {
	large := "*2\r\n$1000000\r\n" + strings.Repeat("x", 1_000_000) + "\r\n$2\r\nEX\r\n"
	for limit, want := range map[int]error{1_010_000: io.EOF, 900_000: ErrNoMemory} {
		memory, src := testMemory{limit: limit}, strings.NewReader(large+large)
		r := Reader{Limit: testLimit, Share: 1 << 30, Memory: &memory}
		var err error
		for err == nil {
			if cmd, _ := r.Next(); cmd.Args == nil {
				r.Recycle()
				err = r.Fill(src)
			}
		}
		if !errors.Is(err, want) {
			t.Errorf("within %d bytes: %v", limit, err)
		}
	}
}
