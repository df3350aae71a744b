package cjson

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// Kinds of token, as errors name them. A malformed token's kind says what is wrong.
const (
	objectBegin = "T_OBJ_BEGIN"
	objectEnd   = "T_OBJ_END"
	arrayBegin  = "T_ARR_BEGIN"
	arrayEnd    = "T_ARR_END"
	colon       = "T_COLON"
	comma       = "T_COMMA"
	stringToken = "T_STRING"
	end         = "T_END"
)

type token struct {
	kind   string
	offset int
	value  vm.Value // of a scalar
}

type decoder struct {
	*module
	s    *vm.State
	text string
	pos  int
}

func (m *module) decode(s *vm.State) int {
	s.CheckArg(s.Top() == 1, 1, "expected 1 argument")
	text := s.CheckString(1)
	if len(text) >= 2 && (text[0] == 0 || text[1] == 0) {
		s.Errorf("JSON parser does not support UTF-16 or UTF-32")
	}
	s.Charge(len(text) / 4)
	d := decoder{module: m, s: s, text: s.CString(text)}
	value := d.value(d.next(), 0)
	d.expect(d.next(), end, "the end")
	return s.Return(value)
}

func (d *decoder) expect(t token, kind, description string) {
	if t.kind != kind {
		d.s.Errorf("Expected %s but found %s at character %d", description, t.kind, t.offset+1)
	}
}

func (d *decoder) value(t token, depth int) vm.Value {
	if t.value != nil {
		return t.value
	}
	if t.kind != objectBegin {
		d.expect(t, arrayBegin, "value")
	}
	if depth++; depth > min(d.decodeDepth, maxDepth) {
		d.s.Errorf("Found too many nested data structures (%d) at character %d", depth, d.pos)
	}
	table := d.s.NewTable(0, 0)
	d.s.Hold(table)
	if t.kind == arrayBegin {
		d.members(arrayEnd, "comma or array end", func(i int, first token) {
			table.SetItem(d.s, i, d.value(first, depth))
		})
	} else {
		d.members(objectEnd, "comma or object end", func(_ int, key token) {
			d.expect(key, stringToken, "object key string")
			d.expect(d.next(), colon, "colon")
			table.Set(d.s, key.value, d.value(d.next(), depth))
		})
	}
	d.s.Release()
	return table
}

// members calls read with the number and the first token of each member.
func (d *decoder) members(closer, expected string, read func(i int, first token)) {
	t := d.next()
	if t.kind == closer {
		return
	}
	for i := 1; ; i++ {
		read(i, t)
		if t = d.next(); t.kind == closer {
			return
		}
		d.expect(t, comma, expected)
		t = d.next()
	}
}

func (d *decoder) next() token {
	d.s.Charge(valueSteps)
	rest := strings.TrimLeft(d.text[d.pos:], " \t\n\r")
	d.pos = len(d.text) - len(rest)
	take := func(n int, kind string, value vm.Value) token {
		d.pos += n
		return token{kind, d.pos - n, value}
	}
	if rest == "" {
		return take(0, end, nil)
	}
	if i := strings.IndexByte("{}[]:,", rest[0]); i >= 0 {
		return take(1, [...]string{objectBegin, objectEnd, arrayBegin, arrayEnd, colon, comma}[i], nil)
	}
	lax := isLaxNumber(rest)
	switch numeric := rest[0] == '-' || number.Digit(rest[0]) < 10; {
	case rest[0] == '"':
		return d.quoted()
	case strings.HasPrefix(rest, "true"):
		return take(len("true"), "T_BOOLEAN", vm.Bool(true))
	case strings.HasPrefix(rest, "false"):
		return take(len("false"), "T_BOOLEAN", vm.Bool(false))
	case strings.HasPrefix(rest, "null"):
		return take(len("null"), "T_NULL", d.null)
	case !numeric && (!lax || d.decodeInvalid == off):
		return take(0, "invalid token", nil)
	}
	f, n := number.ParsePrefix(rest)
	d.s.ChargeNumeral(rest[:n])
	if n == 0 || lax && d.decodeInvalid == off {
		return take(0, "invalid number", nil)
	}
	return take(n, "T_NUMBER", vm.Number(f))
}

// isLaxNumber reports whether text starts like a number that C reads and JSON forbids.
func isLaxNumber(text string) bool {
	digits := strings.TrimPrefix(text, "-")
	if len(digits) > 1 && digits[0] == '0' {
		return digits[1]|0x20 == 'x' || number.Digit(digits[1]) < 10
	}
	word := digits[:min(len(digits), 3)]
	return text[0] == '+' || strings.EqualFold(word, "inf") || strings.EqualFold(word, "nan")
}

func (d *decoder) quoted() token {
	start := d.pos
	out := d.s.NewBuffer()
	for d.pos++; ; {
		rest := d.text[d.pos:]
		n := 0
		for n < len(rest) && rest[n] != '"' && rest[n] != '\\' {
			n++
		}
		if d.pos += n; n == len(rest) {
			return token{kind: "unexpected end of string", offset: d.pos}
		}
		if rest[n] == '"' && out.Len() == 0 {
			d.pos++
			return token{stringToken, start, d.s.Substring(rest[:n])}
		}
		out.Add(rest[:n])
		if rest[n] == '"' {
			d.pos++
			return token{stringToken, start, out.Value()}
		}
		if problem := d.escape(&out); problem != "" {
			return token{kind: problem, offset: d.pos}
		}
	}
}

// escape decodes the sequence at the position, or says what is wrong with it.
func (d *decoder) escape(out *vm.Buffer) (problem string) {
	d.s.Charge(2)
	rest := d.text[d.pos:]
	if len(rest) > 1 {
		if i := strings.IndexByte(escapeLetters, rest[1]); i >= 0 {
			out.AddBytes(escapedBytes[i])
			d.pos += 2
			return ""
		}
	}
	if !strings.HasPrefix(rest, `\u`) {
		return "invalid escape code"
	}
	r, length := codeUnit(rest), unitLength
	if utf16.IsSurrogate(r) {
		if r, length = utf16.DecodeRune(r, codeUnit(rest[unitLength:])), 2*unitLength; r == utf8.RuneError {
			r = -1
		}
	}
	if r < 0 {
		return "invalid unicode escape code"
	}
	out.Add(string(r))
	d.pos += length
	return ""
}

const unitLength = len(`\u0000`)

// codeUnit returns the value of the \u escape that text starts with, or -1.
func codeUnit(text string) rune {
	if len(text) >= unitLength && strings.HasPrefix(text, `\u`) {
		if unit, err := strconv.ParseUint(text[2:unitLength], 16, 16); err == nil {
			return rune(unit)
		}
	}
	return -1
}
