package enginetest

import (
	"fmt"
	"strconv"
	"strings"
)

// scanner reads one line of a transcript or a template. After its first
// failure it is at the end of the line.
type scanner struct {
	rest string
	err  error
}

func (s *scanner) failf(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf("%s at %.30q", fmt.Sprintf(format, args...), s.rest)
	}
	s.rest = ""
}

// more skips spaces and reports whether anything is left.
func (s *scanner) more() bool {
	s.rest = strings.TrimLeft(s.rest, " \t")
	return s.rest != ""
}

// at reports whether the next byte is one of chars.
func (s *scanner) at(chars string) bool {
	return s.rest != "" && strings.IndexByte(chars, s.rest[0]) >= 0
}

func (s *scanner) accept(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *scanner) expect(prefix string) {
	if !s.accept(prefix) {
		s.failf("expected %s", prefix)
	}
}

// until reads up to a space or one of stops.
func (s *scanner) until(stops string) string {
	return s.span(func(r rune) bool { return !strings.ContainsRune(stops+" \t", r) })
}

func (s *scanner) span(belongs func(rune) bool) string {
	rest := strings.TrimLeftFunc(s.rest, belongs)
	text := s.rest[:len(s.rest)-len(rest)]
	s.rest = rest
	return text
}

func (s *scanner) number() int {
	n, err := strconv.Atoi(s.span(func(r rune) bool { return r == '-' || '0' <= r && r <= '9' }))
	if err != nil {
		s.failf("expected a number")
	}
	return n
}

// quoted reads a string in redis-cli's single or double quotes.
func (s *scanner) quoted() string {
	quote := s.rest[:1]
	s.rest = s.rest[1:]
	var text []byte
	for !s.accept(quote) {
		switch {
		case s.rest == "":
			s.failf("unclosed quote")
			return ""
		case s.accept(`\` + quote):
			text = append(text, quote...)
		case quote == `"` && len(s.rest) > 1 && s.accept(`\`):
			text = append(text, s.escape())
		default:
			text, s.rest = append(text, s.rest[0]), s.rest[1:]
		}
	}
	return string(text)
}

// Each of escapeLetters stands, after a backslash, for its peer in escapedBytes.
const escapeLetters, escapedBytes = `nrtba"\`, "\n\r\t\b\a\"\\"

func (s *scanner) escape() (b byte) {
	if len(s.rest) >= 3 && s.at("x") {
		if n, err := strconv.ParseUint(s.rest[1:3], 16, 8); err == nil {
			s.rest = s.rest[3:]
			return byte(n)
		}
	}
	b, s.rest = s.rest[0], s.rest[1:]
	if i := strings.IndexByte(escapeLetters, b); i >= 0 {
		return escapedBytes[i]
	}
	return b
}

// repeated reads a quoted string and an optional *count.
func (s *scanner) repeated() string {
	text := s.quoted()
	if s.accept("*") {
		return strings.Repeat(text, max(s.number(), 0))
	}
	return text
}
