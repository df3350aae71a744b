package syntax

import (
	"fmt"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
)

// Kinds of token. Keywords and symbols are their own kind.
const (
	kindName   = "<name>"
	kindNumber = "<number>"
	kindString = "<string>"
	kindEOF    = "<eof>"
)

type token struct {
	kind   string
	text   string // as errors quote it
	value  string // of a string
	number float64
}

// lexer splits a chunk into tokens. It reports faults by panicking with *Error.
type lexer struct {
	src    string
	pos    int
	line   int
	tokens int

	onNumeral func(text string)
}

func (l *lexer) fail(message, near string) {
	near, _, _ = strings.Cut(near, "\x00")
	if near != "" {
		message += " near '" + near + "'"
	}
	panic(&Error{l.line, message})
}

// peek returns the byte at an offset from the position, or 0 past the end.
func (l *lexer) peek(offset int) byte {
	if l.pos+offset < len(l.src) {
		return l.src[l.pos+offset]
	}
	return 0
}

func isNewline(c byte) bool { return c == '\n' || c == '\r' }
func isDigit(c byte) bool   { return number.Digit(c) < 10 }
func isWord(c byte) bool    { return c == '_' || number.Digit(c) < 36 }

func isKeyword(word string) bool {
	switch word {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		return true
	}
	return false
}

func (l *lexer) skipWhile(match func(byte) bool) {
	for l.pos < len(l.src) && match(l.src[l.pos]) {
		l.pos++
	}
}

// skipNewline passes CR, LF, or one of each.
func (l *lexer) skipNewline() {
	if next := l.peek(1); isNewline(next) && next != l.peek(0) {
		l.pos++
	}
	l.pos++
	l.line++
}

func (l *lexer) skipBlanks() {
	for {
		switch c := l.peek(0); {
		case isNewline(c):
			l.skipNewline()
		case strings.IndexByte(number.Space, c) >= 0:
			l.pos++
		case c == '-' && l.peek(1) == '-':
			l.pos += 2
			if level, ok := l.bracket('['); ok {
				l.longText(level, "comment")
			} else {
				l.skipWhile(func(c byte) bool { return !isNewline(c) })
			}
		default:
			return
		}
	}
}

func (l *lexer) scan() token {
	l.skipBlanks()
	if l.tokens++; l.tokens > maxTokens {
		l.fail(fmt.Sprintf("chunk has more than %d tokens", maxTokens), "")
	}
	start := l.pos
	switch c := l.peek(0); {
	case l.pos == len(l.src):
		return token{kind: kindEOF, text: kindEOF}
	case isDigit(c) || c == '.' && isDigit(l.peek(1)):
		return l.numeral()
	case isWord(c):
		l.skipWhile(isWord)
		word := l.src[start:l.pos]
		if isKeyword(word) {
			return token{kind: word, text: word}
		}
		return token{kind: kindName, text: word}
	case c == '"' || c == '\'':
		return l.quoted()
	}
	if level, ok := l.bracket('['); ok {
		value := l.longText(level, "string")
		return token{kind: kindString, text: l.src[start:l.pos], value: value}
	} else if level > 0 {
		l.fail("invalid long string delimiter", l.src[start:start+1+level])
	}
	return l.symbol()
}

func (l *lexer) symbol() token {
	rest := l.src[l.pos:]
	kind := rest[:1]
	for _, long := range [...]string{"...", "..", "==", "~=", "<=", ">="} {
		if strings.HasPrefix(rest, long) {
			kind = long
			break
		}
	}
	l.pos += len(kind)
	if c := kind[0]; c != 0 && c < ' ' || c == 0x7f {
		return token{kind: kind, text: fmt.Sprintf("char(%d)", c)}
	}
	return token{kind: kind, text: kind}
}

func (l *lexer) numeral() token {
	start := l.pos
	l.skipWhile(func(c byte) bool { return isDigit(c) || c == '.' })
	if l.peek(0)|0x20 == 'e' && (l.peek(1) == '+' || l.peek(1) == '-') {
		l.pos += 2
	}
	l.skipWhile(isWord)
	text := l.src[start:l.pos]
	l.onNumeral(text)
	value, ok := number.Parse(text)
	if !ok {
		l.fail("malformed number", text)
	}
	return token{kind: kindNumber, text: text, number: value}
}

func (l *lexer) quoted() token {
	quote := l.peek(0)
	text := []byte{quote}
	for l.pos++; l.peek(0) != quote; {
		switch c := l.peek(0); {
		case l.pos >= len(l.src):
			l.fail("unfinished string", kindEOF)
		case isNewline(c):
			l.fail("unfinished string", string(text))
		case c == '\\':
			l.pos++
			text = l.escape(text)
		default:
			text = append(text, c)
			l.pos++
		}
	}
	l.pos++
	whole := string(append(text, quote))
	return token{kind: kindString, text: whole, value: whole[1 : len(whole)-1]}
}

// escape appends the byte that the sequence after a backslash stands for.
func (l *lexer) escape(text []byte) []byte {
	c := l.peek(0)
	switch {
	case isNewline(c):
		l.skipNewline()
		return append(text, '\n')
	case isDigit(c):
		code := 0
		for end := l.pos + 3; l.pos < end && isDigit(l.peek(0)); l.pos++ {
			code = code*10 + number.Digit(l.peek(0))
		}
		if code > 0xff {
			l.fail("escape sequence too large", string(text))
		}
		return append(text, byte(code))
	}
	if i := strings.IndexByte("abfnrtv", c); i >= 0 {
		c = "\a\b\f\n\r\t\v"[i]
	}
	l.pos++
	return append(text, c)
}

// bracket reports whether a long bracket made of c stands at the position, and
// how many equals signs follow the first c.
func (l *lexer) bracket(c byte) (level int, ok bool) {
	if l.peek(0) != c {
		return 0, false
	}
	for l.peek(level+1) == '=' {
		level++
	}
	return level, l.peek(level+1) == c
}

// longText reads a long string or comment from its opening bracket on.
func (l *lexer) longText(level int, what string) string {
	l.pos += level + 2
	if isNewline(l.peek(0)) {
		l.skipNewline()
	}
	var text []byte
	for l.pos < len(l.src) {
		if closing, ok := l.bracket(']'); ok && closing == level {
			l.pos += level + 2
			return string(text)
		}
		switch c := l.peek(0); {
		case level == 0 && c == '[' && l.peek(1) == '[':
			l.fail("nesting of [[...]] is deprecated", "[")
		case isNewline(c):
			l.skipNewline()
			text = append(text, '\n')
		default:
			text = append(text, c)
			l.pos++
		}
	}
	l.fail("unfinished long "+what, kindEOF)
	return ""
}
