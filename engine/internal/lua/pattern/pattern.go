// Package pattern matches Lua 5.1's patterns against bytes, in the C locale.
// Patterns are interpreted as they are matched, so a fault in one is noticed
// only if matching reaches it, as in Lua.
package pattern

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
)

const (
	maxCaptures = 32
	// maxDepth bounds recursion, which grows with the pattern, not the subject.
	maxDepth = 5000
	// workPerStep is how many bytes are tested for the price of a step.
	workPerStep = 2
	// workPerCharge is how much work may go unpaid.
	workPerCharge = 1024
)

// NoMatch is the end of a match that failed.
const NoMatch = -1

// Host pays for matching and takes its errors. Errorf does not return.
type Host interface {
	Charge(steps int)
	Errorf(format string, args ...any)
}

// Special ends of a capture.
const (
	unfinished = -1
	positional = -2
)

// Matcher matches one pattern against one subject.
type Matcher struct {
	host             Host
	subject, pattern string
	captures         [maxCaptures]struct{ start, end int }
	count            int
	depth            int
	work             int
}

// New returns a Matcher. A caret has no meaning at the start of pattern: the
// caller chooses where to match.
func New(host Host, subject, pattern string) Matcher {
	return Matcher{host: host, subject: subject, pattern: pattern}
}

// MatchAt returns the end of the match that starts at an offset, or NoMatch.
func (m *Matcher) MatchAt(start int) int {
	m.count, m.depth = 0, 0
	end := m.match(start, 0)
	m.pay()
	return end
}

// Captures returns how many captures the last match made.
func (m *Matcher) Captures() int { return m.count }

// Capture returns the text of capture i; or for "()" its position, from 1.
func (m *Matcher) Capture(i int) (text string, position int) {
	if i >= m.count {
		m.host.Errorf("invalid capture index")
	}
	c := m.captures[i]
	switch c.end {
	case unfinished:
		m.host.Errorf("unfinished capture")
	case positional:
		return "", c.start + 1
	}
	return m.subject[c.start:c.end], 0
}

func (m *Matcher) spend(work int) {
	if m.work += work; m.work > workPerCharge {
		m.pay()
	}
}

func (m *Matcher) pay() {
	m.host.Charge(m.work / workPerStep)
	m.work %= workPerStep
}

// byteAt returns text[i], or 0 outside the text.
func byteAt(text string, i int) byte {
	if i >= 0 && i < len(text) {
		return text[i]
	}
	return 0
}

// match matches the pattern from p on against the subject from s on.
func (m *Matcher) match(s, p int) int {
	if m.depth++; m.depth > maxDepth {
		m.host.Errorf("pattern too complex")
	}
	for s != NoMatch && p < len(m.pattern) {
		m.spend(2)
		s, p = m.advance(s, p)
	}
	m.depth--
	return s
}

// advance matches the item at p. An item that may backtrack matches all the
// rest of the pattern as well.
func (m *Matcher) advance(s, p int) (sAfter, pAfter int) {
	done := len(m.pattern)
	switch c, next := m.pattern[p], byteAt(m.pattern, p+1); {
	case c == '(' && next == ')':
		return m.open(s, p+2, positional), done
	case c == '(':
		return m.open(s, p+1, unfinished), done
	case c == ')':
		return m.close(s, p+1), done
	case c == '$' && p+1 == done:
		return matchIf(s == len(m.subject), s), done
	case c == '%' && next == 'b':
		return m.balanced(s, p+2), p + 4
	case c == '%' && next == 'f':
		return m.frontier(s, p+2)
	case c == '%' && number.Digit(next) < 10:
		return m.repeated(s, number.Digit(next)-1), p + 2
	}
	class := m.class(p)
	p += len(class)
	switch byteAt(m.pattern, p) {
	case '*':
		return m.longest(class, s, p+1, 0), done
	case '+':
		return m.longest(class, s, p+1, 1), done
	case '-':
		return m.shortest(class, s, p+1), done
	case '?':
		if m.accepts(class, s) {
			if end := m.match(s+1, p+1); end != NoMatch {
				return end, done
			}
		}
		return s, p + 1
	}
	return matchIf(m.accepts(class, s), s+1), p
}

func matchIf(ok bool, end int) int {
	if ok {
		return end
	}
	return NoMatch
}

func (m *Matcher) longest(class string, s, p, least int) int {
	n := 0
	for m.accepts(class, s+n) {
		n++
	}
	for ; n >= least; n-- {
		if end := m.match(s+n, p); end != NoMatch {
			return end
		}
	}
	return NoMatch
}

func (m *Matcher) shortest(class string, s, p int) int {
	for ; ; s++ {
		if end := m.match(s, p); end != NoMatch || !m.accepts(class, s) {
			return end
		}
	}
}

func (m *Matcher) open(s, p, kind int) int {
	if m.count == maxCaptures {
		m.host.Errorf("too many captures")
	}
	m.captures[m.count].start, m.captures[m.count].end = s, kind
	m.count++
	end := m.match(s, p)
	if end == NoMatch {
		m.count--
	}
	return end
}

func (m *Matcher) close(s, p int) int {
	i := m.count - 1
	for i >= 0 && m.captures[i].end != unfinished {
		i--
	}
	if i < 0 {
		m.host.Errorf("invalid pattern capture")
	}
	m.captures[i].end = s
	end := m.match(s, p)
	if end == NoMatch {
		m.captures[i].end = unfinished
	}
	return end
}

// repeated matches the text of capture i again.
func (m *Matcher) repeated(s, i int) int {
	if i < 0 || i >= m.count || m.captures[i].end == unfinished {
		m.host.Errorf("invalid capture index")
	}
	text, position := m.Capture(i)
	m.spend(len(text) / 16)
	return matchIf(position == 0 && strings.HasPrefix(m.subject[s:], text), s+len(text))
}

func (m *Matcher) balanced(s, p int) int {
	if p+2 > len(m.pattern) {
		m.host.Errorf("unbalanced pattern")
	}
	opener, closer := m.pattern[p], m.pattern[p+1]
	if byteAt(m.subject, s) != opener {
		return NoMatch
	}
	for i, open := s+1, 1; i < len(m.subject); i++ {
		m.spend(1)
		switch m.subject[i] {
		case closer:
			if open--; open == 0 {
				return i + 1
			}
		case opener:
			open++
		}
	}
	return NoMatch
}

func (m *Matcher) frontier(s, p int) (sAfter, pAfter int) {
	if byteAt(m.pattern, p) != '[' {
		m.host.Errorf("missing '[' after '%%f' in pattern")
	}
	set := m.class(p)
	return matchIf(!inSet(set, byteAt(m.subject, s-1)) && inSet(set, byteAt(m.subject, s)), s), p + len(set)
}

// class returns the single-byte class at p: a byte, an escape or a set.
func (m *Matcher) class(p int) string {
	rest := m.pattern[p:]
	switch rest[0] {
	case '%':
		if len(rest) == 1 {
			m.host.Errorf("malformed pattern (ends with '%%')")
		}
		return rest[:2]
	case '[':
		i := 1
		if byteAt(rest, i) == '^' {
			i++
		}
		for first := i; i < len(rest); i++ {
			m.spend(1)
			if rest[i] == '%' {
				i++
			} else if rest[i] == ']' && i > first {
				return rest[:i+1]
			}
		}
		m.host.Errorf("malformed pattern (missing ']')")
	}
	return rest[:1]
}

// accepts reports whether the subject has a byte of the class at s.
func (m *Matcher) accepts(class string, s int) bool {
	if s >= len(m.subject) {
		return false
	}
	m.spend(len(class)/2 + 1)
	switch c := m.subject[s]; class[0] {
	case '.':
		return true
	case '%':
		return inEscape(class[1], c)
	case '[':
		return inSet(class, c)
	default:
		return class[0] == c
	}
}

func inSet(set string, c byte) bool {
	members, negated := strings.CutPrefix(set[1:len(set)-1], "^")
	for i := 0; i < len(members); i++ {
		found := members[i] == c
		if members[i] == '%' {
			i++
			found = inEscape(set[len(set)-1-len(members)+i], c)
		} else if i+2 < len(members) && members[i+1] == '-' {
			found = members[i] <= c && c <= members[i+2]
			i += 2
		}
		if found {
			return !negated
		}
	}
	return negated
}

// inEscape reports whether c is in the class that follows a percent sign.
func inEscape(letter, c byte) bool {
	var in bool
	switch digit := number.Digit(c); letter | 0x20 {
	case 'a':
		in = digit >= 10 && digit < 36
	case 'c':
		in = c < ' ' || c == 0x7f
	case 'd':
		in = digit < 10
	case 'l':
		in = c-'a' < 26
	case 'p':
		in = c > ' ' && c < 0x7f && digit == 36
	case 's':
		in = c == ' ' || c-'\t' <= '\r'-'\t'
	case 'u':
		in = c-'A' < 26
	case 'w':
		in = digit < 36
	case 'x':
		in = digit < 16
	case 'z':
		in = c == 0
	default:
		return letter == c
	}
	return in == (letter >= 'a')
}
