package enginetest

import (
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// parseReply reads RESP that has | for its line ends.
func parseReply(t *testing.T, text string) resp.Value {
	t.Helper()
	v, err := resp.Parse([]byte(strings.ReplaceAll(text, "|", "\r\n")))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}

func TestNotationTellsAllRepliesApart(t *testing.T) {
	replies := []string{
		"+1|", "-1|", ":1|", ",1|", "(1|", "$1|1|", "=5|txt:1|", "$5|txt:1|", "#t|", "#f|", "_|", "$-1|", "*-1|",
		"$0||", "*0|", "%0|", "~0|", ">0|", "*2|:1|:2|", "*2|:2|:1|", "%1|:1|:2|", "*1|*2|:1|:2|", "*1|:1|",
		"+two words|", "*1|-ERR two ] words|", "+ leading|", "+ends...|", "+ends here|", "$3|nil|", "$4|\x00\"\\\n|", ",-inf|",
		"$30|" + strings.Repeat("x", 30) + "|", "$31|" + strings.Repeat("x", 31) + "|",
	}
	for _, written := range replies {
		line := Format(parseReply(t, written))
		p, err := parsePattern(line)
		if err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		for _, reply := range replies {
			if got := (matcher{}).reply(p, parseReply(t, reply)); got != (reply == written) {
				t.Errorf("%s matches %q: %v", line, reply, got)
			}
		}
	}
}

func TestMatching(t *testing.T) {
	for _, c := range []struct {
		line       string
		dialect    Dialect
		fits, fail string
	}{
		{`:*`, Redoubt, ":5|", ",5|"},
		{`$*`, Redoubt, "$1|a|", "$-1|"},
		{`:3..5`, Redoubt, ":5|", ":6|"},
		{`"ab"...`, Redoubt, "$3|abc|", "$1|a|"},
		{`-ERR a...`, Redoubt, "-ERR ab|", "-ERR b|"},
		{`[* :1]`, Redoubt, "*2|_|:1|", "*1|:1|"},
		{`[:1 ...]`, Redoubt, "*2|:1|:2|", "*0|"},
		{`set[:1 :2]`, Redoubt, "~2|:2|:1|", "~3|:2|:1|:3|"},
		{`[:1 :1 :2] @unordered`, Redoubt, "*3|:2|:1|:1|", "*3|:2|:2|:1|"},
		{`[:1 :2 :3 :4] @pairs`, Redoubt, "*4|:3|:4|:1|:2|", "*4|:1|:4|:3|:2|"},
		{`[[:1 :2] [:3 :4]] @pairs`, Redoubt, "*2|*2|:3|:4|*2|:1|:2|", "*2|*2|:2|:1|*2|:3|:4|"},
		{`["0" [:1 :2]] @unordered`, Redoubt, "*2|$1|0|*2|:2|:1|", "*2|$1|1|*2|:2|:1|"},
		{`:1000 @approx`, Redis72, ":990|", ":-1|"},
		{`,0.1`, Redis70, ",0.10000000000000001|", ",0.10|"},
		{`,0.1`, Redis72, ",0.1|", ",0.10000000000000001|"},
		{`,914043403672390.2`, Redis72, ",914043403672390.3|", ",914043403672390.1|"},
		{`,914043403672390.2`, Redoubt, ",914043403672390.2|", ",914043403672390.3|"},
		{`-ERR new @7.2-errors`, Redis70, "-ERR old|", "-WRONGTYPE old|"},
		{`-ERR new @7.2-errors`, Redis72, "-ERR new|", "-ERR old|"},
	} {
		m := matcher{dialect: c.dialect}
		p, err := parsePattern(m.cut(c.line))
		if err != nil || !m.reply(p, parseReply(t, c.fits)) || m.reply(p, parseReply(t, c.fail)) {
			t.Errorf("%s should match %s and not %s (%v)", c.line, c.fits, c.fail, err)
		}
	}
}
