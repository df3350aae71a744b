package enginetest

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

var intRange = regexp.MustCompile(`^(-?\d+)\.\.(-?\d+)$`)

// pattern is an expected reply.
type pattern struct {
	kind  byte // a RESP type byte, or 0 for any reply
	null  bool
	text  string
	elems []pattern
	open  bool // more text or elements may follow
}

func parsePattern(line string) (pattern, error) {
	s := &scanner{rest: line}
	if s.at("+-") && !strings.HasPrefix(line[1:], `"`) {
		text, open := strings.CutSuffix(line[1:], "...")
		return pattern{kind: line[0], text: text, open: open}, nil
	}
	p := s.pattern()
	if s.more() {
		s.failf("text after the reply")
	}
	return p, s.err
}

func (s *scanner) pattern() (p pattern) {
	for opener, kind := range aggregateOpeners() {
		if s.accept(opener) {
			for p.kind = kind; s.more() && !s.at("]."); {
				p.elems = append(p.elems, s.pattern())
			}
			p.open = s.accept("...")
			s.expect("]")
			return p
		}
	}
	if p.kind = '$'; s.at("+-:,(=$") {
		p.kind, s.rest = s.rest[0], s.rest[1:]
	} else if !s.at(`"`) {
		return s.namedPattern()
	}
	if s.at(`"`) {
		p.text = s.repeated()
		p.open = s.accept("...")
	} else if p.open = s.accept("*"); !p.open {
		p.text = s.until("]")
	}
	return p
}

func (s *scanner) namedPattern() pattern {
	name := s.until("]")
	p, ok := map[string]pattern{
		"*": {}, "nil": {kind: '$', null: true}, "nil-array": {kind: '*', null: true}, "null": {kind: '_', null: true},
		"true": {kind: '#', text: "t"}, "false": {kind: '#', text: "f"},
	}[name]
	if !ok {
		s.failf("%q is no reply", name)
	}
	return p
}

func literal(v resp.Value) pattern {
	p := pattern{kind: v.Kind, null: v.Null, text: string(v.Text)}
	for _, elem := range v.Elems {
		p.elems = append(p.elems, literal(elem))
	}
	return p
}

// Equivalent reports whether got, from a server of that dialect, says the same
// as want, as far as the marks of its command require.
func Equivalent(want, got resp.Value, marks Marks, dialect Dialect) bool {
	return matcher{marks, dialect}.reply(literal(want), got)
}

type matcher struct {
	Marks
	dialect Dialect
}

// reply matches a whole reply, which is where the marks on order apply.
func (m matcher) reply(p pattern, v resp.Value) bool {
	switch {
	case !m.Unordered && !m.Pairs || p.kind != v.Kind || len(p.elems) == 0 || len(v.Elems) == 0:
		return m.value(p, v)
	case len(p.elems) == 2 && len(v.Elems) == 2 && v.Elems[0].Kind == '$' && v.Elems[1].Kind == '*':
		return m.value(p.elems[0], v.Elems[0]) && m.reply(p.elems[1], v.Elems[1])
	case v.Kind == '%' || m.Pairs && v.Elems[0].Kind != '*':
		return m.anyOrder(p, v, 2)
	}
	return m.anyOrder(p, v, 1)
}

func (m matcher) value(p pattern, v resp.Value) bool {
	switch {
	case p.kind == 0:
		return true
	case p.kind != v.Kind || p.null != v.Null:
		return false
	case p.kind == '~':
		return m.anyOrder(p, v, 1)
	case p.open && len(v.Elems) > len(p.elems):
		v.Elems = v.Elems[:len(p.elems)]
	}
	return m.text(p, v) && slices.EqualFunc(p.elems, v.Elems, m.value)
}

// anyOrder matches elements in groups of size. Each pattern takes the first
// group it fits, so wildcards belong last.
func (m matcher) anyOrder(p pattern, v resp.Value, size int) bool {
	groups := map[string][][]resp.Value{} // by their first text, where a literal finds its own at once
	var texts []string
	for got := range slices.Chunk(v.Elems, size) {
		text := string(got[0].Text)
		groups[text], texts = append(groups[text], got), append(texts, text)
	}
	for want := range slices.Chunk(p.elems, size) {
		take := func(text string) bool {
			i := slices.IndexFunc(groups[text], func(got []resp.Value) bool { return slices.EqualFunc(want, got, m.value) })
			if i >= 0 {
				groups[text] = slices.Delete(groups[text], i, i+1)
			}
			return i >= 0
		}
		if !take(want[0].text) && !slices.ContainsFunc(texts, take) {
			return false
		}
	}
	return len(p.elems) == len(v.Elems) || p.open
}

func (m matcher) text(p pattern, v resp.Value) bool {
	got := string(v.Text)
	switch {
	case got == p.text || p.open && strings.HasPrefix(got, p.text):
		return true
	case p.kind == ':':
		return m.integer(p.text, v.Int())
	case p.kind == '-':
		code, _, _ := strings.Cut(p.text, " ")
		return m.dialect == Redis70 && m.Errors72 && strings.HasPrefix(got, code+" ")
	}
	return m.double(p.text, got)
}

// double reports whether got is Redis's other spelling of the double want.
func (m matcher) double(want, got string) bool {
	// Only a double's own spelling: "+1" or "01" must not take the match of "1".
	f, err := strconv.ParseFloat(want, 64)
	if err != nil || want != string(num.AppendFloat(nil, f)) {
		return false
	}
	if m.dialect == Redis70 {
		return got == strconv.FormatFloat(f, 'g', 17, 64)
	}
	// Grisu2, which 7.2 prints with, now and then misses the shortest or the
	// closest of the spellings that read back exactly.
	const fullPrecision = 16 // digits
	same, err := strconv.ParseFloat(got, 64)
	return m.dialect == Redis72 && err == nil && same == f && min(len(want), len(got)) >= fullPrecision &&
		strings.Contains(want, ".") && strings.Contains(want, "e") == strings.Contains(got, "e")
}

func (m matcher) integer(want string, got int64) bool {
	if bounds := intRange.FindStringSubmatch(want); bounds != nil {
		lo, _ := strconv.ParseInt(bounds[1], 10, 64)
		hi, _ := strconv.ParseInt(bounds[2], 10, 64)
		return lo <= got && got <= hi
	}
	n, _ := strconv.ParseInt(want, 10, 64)
	return m.Approx && n > 0 && got > 0 && max(n-got, got-n) <= ClockSlack.Milliseconds()
}
