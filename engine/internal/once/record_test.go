package once

import (
	"bytes"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// FuzzReply holds what RESTORE accepts as a record's reply against the ordinary parser.
func FuzzReply(f *testing.F) {
	for _, reply := range []string{"+OK\r\n", "*-1\r\n", "*2\r\n$2\r\n\r\n\r\n:1\r\n", "%1\r\n=5\r\ntxt:a\r\n~2\r\n#t\r\n,1.5\r\n"} {
		if !isOneReply(reply, true) {
			f.Errorf("%q is refused", reply)
		}
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, reply string) {
		if !isOneReply(reply, true) {
			return
		}
		for _, resp3 := range []bool{false, true} {
			out := resp.Writer{RESP3: resp3}
			translate(&out, reply)
			v, err := resp.Parse(out.Bytes())
			if err != nil || !bytes.Equal(v.Raw, out.Bytes()) || !isOneReply(string(v.Raw), resp3) {
				t.Errorf("%q becomes %q: %v", reply, out.Bytes(), err)
			}
		}
	})
}

func TestADamagedReplyIsRefused(t *testing.T) {
	for _, reply := range []string{
		"", "\r\n", "+OK", "+OK\r\n+OK\r\n", "+a\nb\r\n", ":x\r\n", "$3\r\nab\r\n", "$1\r\nabc", "$-2\r\n", "*2\r\n:1\r\n", "%1\r\n:1\r\n",
		"%-1\r\n", "*9223372036854775807\r\n", "=2\r\nab\r\n", "#x\r\n", "_x\r\n", ">1\r\n:1\r\n",
	} {
		if isOneReply(reply, true) {
			t.Errorf("%q is accepted", reply)
		}
	}
	if isOneReply("_\r\n", false) {
		t.Error("RESP3 is accepted as RESP2")
	}
}
