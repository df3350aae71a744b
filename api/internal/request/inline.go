package request

import (
	"bytes"
	"encoding/hex"
	"strings"
)

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }

// appendInline splits an inline command as Redis does: at white space, except
// within quotes. It reports false for a quote left open or followed by more text.
func appendInline(args [][]byte, line []byte) ([][]byte, bool) {
	line, _, _ = bytes.Cut(line, []byte{0})
	for {
		for len(line) > 0 && isSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return args, true
		}
		end := bytes.IndexAny(line, " \t\r\"'")
		if end < 0 {
			end = len(line)
		}
		arg := line[:end:end]
		if line = line[end:]; len(line) > 0 && !isSpace(line[0]) {
			var ok bool
			if arg, line, ok = appendQuoted(arg, line[0], line[1:]); !ok {
				return args, false
			}
		}
		args = append(args, arg)
	}
}

func appendQuoted(arg []byte, quote byte, text []byte) (_, rest []byte, ok bool) {
	for len(text) > 0 {
		b, width := text[0], 1
		switch {
		case b == quote:
			return arg, text[1:], len(text) == 1 || isSpace(text[1])
		case b == '\\' && len(text) > 1 && (quote == '"' || text[1] == quote):
			b, width = unescape(text)
		}
		arg, text = append(arg, b), text[width:]
	}
	return nil, nil, false
}

func unescape(text []byte) (b byte, width int) {
	var decoded [1]byte
	if text[1] == 'x' && len(text) >= 4 {
		if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
