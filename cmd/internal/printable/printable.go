// Package printable shows stored text in forms that cannot control a terminal.
package printable

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Is reports whether text is UTF-8 without control or invisible characters.
func Is(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
}

// Text returns text itself if that is unmistakable, and otherwise a quoted Go string.
func Text(text string) string {
	if Is(text) && text != "" && text[0] != '"' && strings.TrimSpace(text) == text {
		return text
	}
	return strconv.Quote(text)
}

// JSON returns value as JSON and a newline, on one line if indent is empty. It also
// escapes the characters that encoding/json lets through, such as U+009B.
func JSON(value any, indent string) (escaped []byte, _ error) {
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	for _, r := range plain.String() {
		if r == '\n' || strconv.IsPrint(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped, nil
}
