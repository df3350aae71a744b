package configfile

import (
	"encoding/binary"
	"fmt"
	"maps"
	"strings"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"

	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

func values(entries []Entry) map[string]string {
	m := map[string]string{}
	for _, e := range entries {
		m[e.Path] = e.Value
	}
	return m
}

func wide(text string, order binary.ByteOrder, units any) string {
	if units == nil {
		units = utf16.Encode([]rune(text))
	}
	data, _ := binary.Append(nil, order, units)
	return string(data)
}

func TestReadKeepsValuesHoweverTheFileWasSaved(t *testing.T) {
	files := []struct {
		format Format
		text   string
		want   map[string]string
	}{
		{JSON, `{"v": 1.10, "big": 123456789012345678901234567890,
			"db": {"hosts": ["é😀", {"on": true}], "none": null, "l": [], "m": {}}, "e": 1E3, "u": "\ud83d\ude00\ufffd\\ud800"}`,
			map[string]string{"v": "1.10", "big": "123456789012345678901234567890", "db/hosts/0": "é😀", "db/hosts/1/on": "true",
				"db/none": "null", "db/l": "[]", "db/m": "{}", "e": "1E3", "u": "😀\ufffd\\ud800"}},
		{YAML, "---\n# note\nv: 1.10\nagent: 007\nno: no\nday: 2024-01-02\nempty:\nnil: ~\ntext: |\n  é\n  😀\n" +
			"base: &b {x: 1, y: [a]}\nprod:\n  <<: *b\n  x: 0x1F\nbin: !!binary /w==\n---\n",
			map[string]string{"v": "1.10", "agent": "007", "no": "no", "day": "2024-01-02", "empty": "", "nil": "~", "text": "é\n😀\n",
				"base/x": "1", "base/y/0": "a", "prod/x": "0x1F", "prod/y/0": "a", "bin": "\xff"}},
		{Env, "# note\n\nexport A=007 # agent\n B = two words \nC=\nD=#fff\nE= # none\nF='a\n${b}\\n' # c\nG=\"é\\n\\\"😀\\${x}\"\nH=pa$s=C:\\new\nexport=1",
			map[string]string{"A": "007", "B": "two words", "C": "", "D": "#fff", "E": "", "F": "a\n${b}\\n", "G": "é\n\"😀${x}", "H": `pa$s=C:\new`, "export": "1"}},
	}
	for _, f := range files {
		crlf := strings.ReplaceAll(f.text, "\n", "\r\n")
		for name, saved := range map[string]string{
			"plain": f.text, "BOM": textfile.ByteOrderMark + f.text, "CRLF": crlf, "CR": strings.ReplaceAll(f.text, "\n", "\r"),
			"UTF-16LE": wide(textfile.ByteOrderMark+crlf, binary.LittleEndian, nil), "UTF-16BE": wide(textfile.ByteOrderMark+f.text, binary.BigEndian, nil),
			"UTF-16LE, no BOM": wide(crlf, binary.LittleEndian, nil), "UTF-32LE": wide("", binary.LittleEndian, []rune(textfile.ByteOrderMark+f.text)),
		} {
			entries, err := Read(strings.NewReader(saved), f.format)
			if got := values(entries); err != nil || !maps.Equal(got, f.want) {
				t.Errorf("%s, %s: got %q, %v\nwant %q", f.format, name, got, err, f.want)
			}
		}
	}
}

func TestReadNamesTheLineOfAnError(t *testing.T) {
	laughs, merges := "a0: &a0 [x, x]\n", "a0: &a0 {}\n"
	for i := range 30 {
		laughs += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
		merges += fmt.Sprintf("a%d: &a%[1]d {<<: [*a%d, *a%[2]d]}\n", i+1, i)
	}
	for _, c := range []struct {
		format     Format
		text, want string
	}{
		{JSON, "{\n\"a\": 1,\n}", "line 3: not JSON"},
		{JSON, "{\n\"a\": 1,\n}", "remove the comma"},
		{JSON, "{\n// note\n}", "JSON has no comments"},
		{JSON, "```json\n{}\n```", "Markdown fence"},
		{JSON, " \n", "the file is empty"},
		{YAML, "a:\n\tb: 1", "not tabs"},
		{YAML, "a:\u00a01\nb: 2", "no-break space"},
		{YAML, "a:\n\u00a0\u00a0b: 2", "line 2: the key"},
		{JSON, "{\n\"a\": 1\n", "line 2: not JSON"},
		{JSON, "{}\n{}", "line 2: not JSON"},
		{JSON, "\n[1]", "line 2: want an object"},
		{JSON, "{\"a\": {\"x\": 1},\n\"a\": {\"y\": 1}}", `line 2: "a" is already set on line 1`},
		{JSON, "{\"a/b\": 1,\n\"a\": {\"b\": 2}}", `line 2: "a/b" is already set on line 1`},
		{JSON, "{\n\"a\": \"\\ud800\"}", `line 2: \ud800 is half`},
		{JSON, `{"a":` + strings.Repeat("[", 100) + "1" + strings.Repeat("]", 100) + "}", "line 1: nested deeper"},
		{YAML, "a: 1\nb: 2\na: 3", `line 3: "a" is already set on line 1`},
		{YAML, "a: 1\nb: c: d", "line 2: not YAML"},
		{YAML, "a: 1\nb: *nope", "line 2: not YAML"},
		{YAML, "a: 1\n---\nb: 2", "line 2: a second document"},
		{YAML, "a: 1\nb: !Ref c", "line 2: unknown tag"},
		{YAML, "a: 1\nb: {{ c }}", "line 2: a key must be text"},
		{YAML, "A=1", "line 1: want a mapping"},
		{YAML, "a: &a [*a]", "line 1: "},
		{YAML, "a: &a {<<: *a}", "line 1: "},
		{YAML, laughs, "over the limit"},
		{YAML, merges, "merges more than"},
		{Env, "A='x\ny'\nA=2", `line 3: "A" is already set on line 1`},
		{Env, "A=1\nB", "line 2: want NAME=value"},
		{Env, "A=1\nB=\"x\nC=2", "line 2: the quote is not closed"},
		{Env, "A='it's'", "line 1: text after"},
		{Env, "A=1\nB=${A}/x", "line 2: ${...} is not expanded"},
		{Env, "A=\"x\nC:\\dir\"", "line 2: unknown escape"},
		{Env, "A=“x”", "line 1: \"“\" may be meant as a quote"},
		{Env, "A=1\r\nB=caf\xe9", "line 2: byte 0xe9 is not UTF-8"},
		{Env, "A=1\nB=\x00", "line 2: control character"},
		{Env, wide("\ufeffA=1\nB=", binary.LittleEndian, nil) + "\x00\xd8", "line 2: damaged UTF-16"},
		{Env, strings.Repeat("#", maxBytes+1), "over the limit of 16 MiB"},
	} {
		if entries, err := Read(strings.NewReader(c.text), c.format); err == nil || entries != nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %.60q: got %v, want %q", c.format, c.text, err, c.want)
		}
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	text := rapid.OneOf(
		rapid.String(), rapid.StringMatching(`[a-c/]{1,3}`), rapid.StringMatching("[a'\"\\\\${}#`<: \n\r\t]{0,8}"),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }),
		rapid.SampledFrom([]string{"<<", "null", "007", strings.Repeat("k", 2000), "\ufeff\u2028\u0085"}),
	)
	for _, format := range []Format{JSON, YAML, Env} {
		rapid.Check(t, func(t *rapid.T) {
			want := rapid.MapOfN(text, text, 0, 3).Draw(t, "entries")
			var entries []Entry
			for path, value := range want {
				entries = append(entries, Entry{Path: path, Value: value})
			}
			data, err := Write(entries, format)
			if err != nil && format != YAML {
				return // only YAML holds everything
			}
			got, readErr := Read(strings.NewReader(string(data)), format)
			if err != nil || readErr != nil || !maps.Equal(values(got), want) || !printable.Is(strings.ReplaceAll(string(data), "\n", "")) {
				t.Fatalf("%s: wrote %q, %v; read %q, %v", format, data, err, values(got), readErr)
			}
		})
	}
}

func TestFormatOf(t *testing.T) {
	for name, want := range map[string]Format{"a.JSON": JSON, "a.yml": YAML, "d/.env": Env, ".env.local": Env, "prod.env": Env, ".env.json": JSON, "a.txt": "", "-": ""} {
		if got, ok := FormatOf(name); ok != (want != "") || ok && got != want {
			t.Errorf("%s: got %q, %v", name, got, ok)
		}
	}
}
