package enginetest

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// minRun is the length from which a run of one byte is written as "x"*n.
const minRun = 20

var (
	plainWord = regexp.MustCompile(`^[\w.:+/-]*\w$`)
	plainLine = regexp.MustCompile(`^\w[ -~]*[!-~]$`)
	plainArg  = regexp.MustCompile(`^[\w.:+/*()\[\]$>~=#-]+$`)
)

// aggregateOpeners maps the notation of aggregates to their RESP type bytes.
func aggregateOpeners() map[string]byte {
	return map[string]byte{"[": '*', "map[": '%', "set[": '~', "push[": '>'}
}

// Format writes a reply in the notation of transcripts.
func Format(v resp.Value) string {
	if (v.Kind == '+' || v.Kind == '-') && plainLine.Match(v.Text) && !bytes.HasSuffix(v.Text, []byte("...")) {
		return string(v.Kind) + string(v.Text)
	}
	return formatNested(v)
}

func formatNested(v resp.Value) string {
	text := string(v.Text)
	switch {
	case v.Null:
		return map[byte]string{'$': "nil", '*': "nil-array", '_': "null"}[v.Kind]
	case v.Kind == '#':
		return fmt.Sprint(text == "t")
	case v.Kind == '$':
		return quote(text)
	case v.Kind != '=' && plainWord.MatchString(text):
		return string(v.Kind) + text
	}
	for opener, kind := range aggregateOpeners() {
		if kind == v.Kind {
			elems := make([]string, len(v.Elems))
			for i, elem := range v.Elems {
				elems[i] = formatNested(elem)
			}
			return opener + strings.Join(elems, " ") + "]"
		}
	}
	return string(v.Kind) + quote(text)
}

// FormatCommand writes a command as transcripts do.
func FormatCommand(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		if words[i] = arg; !plainArg.MatchString(arg) || isRun(arg) {
			words[i] = quote(arg)
		}
	}
	return strings.Join(words, " ")
}

func isRun(text string) bool {
	return len(text) >= minRun && strings.Count(text, text[:1]) == len(text)
}

func quote(text string) string {
	if isRun(text) {
		return fmt.Sprintf("%s*%d", quote(text[:1]), len(text))
	}
	quoted := []byte{'"'}
	for _, b := range []byte(text) {
		if i := strings.IndexByte(escapedBytes, b); i >= 0 {
			quoted = append(quoted, '\\', escapeLetters[i])
		} else if b < ' ' || b > '~' {
			quoted = fmt.Appendf(quoted, `\x%02x`, b)
		} else {
			quoted = append(quoted, b)
		}
	}
	return string(quoted) + `"`
}
