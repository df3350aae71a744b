package configfile

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"

	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

// The .env libraries expand variables, let the last duplicate win and report no
// lines, so this is a reader of our own.

const envName = `[\pL\pN_./-]+`

var (
	envAssignment = regexp.MustCompile(`^(?:export[ \t]+)?(` + envName + `)[ \t]*=`)
	envWholeName  = regexp.MustCompile(`^` + envName + `$`)
	envComment    = regexp.MustCompile(`[ \t]#`)
)

// The letters that may follow a backslash in double quotes, and what they stand for.
const (
	envEscapes = "nrt\\\"$`"
	envEscaped = "\n\r\t\\\"$`"
)

func readEnv(text string, found *collector) error {
	for line := 1; text != ""; line++ {
		// Files that were joined have a byte-order mark at the start of a line.
		text = strings.TrimLeft(text, " \t"+textfile.ByteOrderMark)
		first, rest, _ := strings.Cut(text, "\n")
		if strings.TrimSpace(first) == "" || first[0] == '#' {
			text = rest
			continue
		}
		match := envAssignment.FindStringSubmatch(first)
		if match == nil {
			return errorAt(line, "want NAME=value, with a name of letters, digits and _ . / -")
		}
		text = text[len(match[0]):]
		value, size, err := envValue(text, line)
		if err != nil {
			return err
		}
		if err := found.add(match[1], value, line); err != nil {
			return err
		}
		line += strings.Count(text[:size], "\n")
		after, rest, _ := strings.Cut(text[size:], "\n")
		if after = strings.TrimSpace(after); after != "" && after[0] != '#' {
			return errorAt(line, "text after the closing quote of %s", match[1])
		}
		text = rest
	}
	return nil
}

// envValue returns the value at the start of text, and how many bytes it takes.
func envValue(text string, line int) (value string, size int, err error) {
	body := strings.TrimLeft(text, " \t")
	start := len(text) - len(body) + 1
	switch {
	case strings.HasPrefix(body, `"`):
		value, size, err = envDoubleQuoted(body[1:], line)
		return value, start + size, err
	case strings.HasPrefix(body, "'"):
		value, _, closed := strings.Cut(body[1:], "'")
		if !closed {
			return "", 0, errorAt(line, "the quote is not closed")
		}
		return value, start + len(value) + 1, nil
	}
	value, _, _ = strings.Cut(text, "\n")
	if comment := envComment.FindStringIndex(value); comment != nil {
		value = value[:comment[0]]
	}
	size, value = len(value), strings.Trim(value, " \t")
	switch {
	case strings.Contains(value, "${"):
		err = envReference(line)
	case strings.IndexAny(value, "`“”„‘’") == 0:
		err = errorAt(line, "%.1q may be meant as a quote: put the value in ' or \"", value)
	case strings.TrimFunc(value, unicode.IsSpace) != value:
		err = errorAt(line, "the value starts or ends with a special space: remove it, or put the value in quotes")
	}
	return value, size, err
}

func envDoubleQuoted(text string, line int) (string, int, error) {
	var value []byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			return string(value), i + 1, nil
		case strings.HasPrefix(text[i:], "${"):
			return "", 0, envReference(line + lineAt(text, i) - 1)
		case c == '\\' && i+1 < len(text):
			i++
			which := strings.IndexByte(envEscapes, text[i])
			if which < 0 {
				return "", 0, errorAt(line+lineAt(text, i)-1, "unknown escape, a backslash before %.1q: double it, or put the value in single quotes", text[i:])
			}
			value = append(value, envEscaped[which])
		default:
			value = append(value, c)
		}
	}
	return "", 0, errorAt(line, "the quote is not closed")
}

func envReference(line int) error {
	return errorAt(line, "${...} is not expanded: write the value out, or put it in single quotes to keep it as text")
}

func writeEnv(entries []Entry) (data []byte, _ error) {
	if len(entries) == 0 {
		return []byte("# no entries\n"), nil
	}
	for _, e := range entries {
		value, ok := quoteEnv(e.Value)
		if !ok || !envWholeName.MatchString(e.Path) {
			return nil, fmt.Errorf("%.100q has characters that a .env file cannot hold: use YAML", e.Path)
		}
		data = fmt.Appendf(data, "%s=%s\n", e.Path, value)
	}
	return data, nil
}

func quoteEnv(value string) (string, bool) {
	if printable.Is(value) && !strings.Contains(value, "'") {
		return "'" + value + "'", true
	}
	quoted := []byte{'"'}
	for _, c := range []byte(value) {
		if which := strings.IndexByte(envEscaped, c); which >= 0 {
			quoted, c = append(quoted, '\\'), envEscapes[which]
		}
		quoted = append(quoted, c)
	}
	return string(quoted) + `"`, printable.Is(string(quoted))
}
