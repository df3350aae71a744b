package web

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// shown returns stored bytes as the page shows them: as they are if that is
// unmistakable, and otherwise quoted with Go's escapes. So nothing is invisible or
// reorders its neighbours, and parseShown gets the bytes back unless they were clipped.
func (r reply) shown() string {
	text := r.text
	hidden := func(c rune) bool { return c == utf8.RuneError || !strconv.IsPrint(c) }
	switch {
	case r.clipped():
		return fmt.Sprintf("%q… (%d bytes)", text, r.size)
	case r.null:
		return ""
	case text == "" || strings.HasPrefix(text, `"`) || strings.Trim(text, " ") != text || strings.ContainsFunc(text, hidden):
		return strconv.Quote(text)
	}
	return text
}

func parseShown(text string) (string, error) {
	if !strings.HasPrefix(text, `"`) {
		return text, nil
	}
	bytes, err := strconv.Unquote(text)
	if err != nil {
		return "", badRequest(`a name that starts with " must be a whole quoted string, such as "a\x00b"`)
	}
	return bytes, nil
}
