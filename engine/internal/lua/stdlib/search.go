package stdlib

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/pattern"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// searchSteps is the price of setting a search up.
const searchSteps = 10

// search is a pattern at work on a subject.
type search struct {
	pattern.Matcher
	s          *vm.State
	subject    string
	anchored   bool
	start, end int // of the latest match
}

// newSearch takes its subject and pattern from the first two arguments.
func newSearch(s *vm.State, mayAnchor bool) search {
	s.Charge(searchSteps)
	q := search{s: s, subject: s.CheckString(1)}
	text := s.CString(s.CheckString(2))
	if mayAnchor {
		text, q.anchored = strings.CutPrefix(text, "^")
	}
	q.Matcher = pattern.New(s, q.subject, text)
	return q
}

// next finds the first match at or after an offset.
func (q *search) next(from int) bool {
	for q.start = from; q.start <= len(q.subject); q.start++ {
		q.s.Charge(1)
		if q.end = q.MatchAt(q.start); q.end != pattern.NoMatch || q.anchored {
			return q.end != pattern.NoMatch
		}
	}
	return false
}

// resume is where to go on after the latest match: an empty one takes a byte with it.
func (q *search) resume() int { return max(q.end, q.start+1) }

// capture returns capture i. The whole match stands in for a missing first one.
func (q *search) capture(i int) vm.Value {
	if i == 0 && q.Captures() == 0 {
		return q.s.Substring(q.subject[q.start:q.end])
	}
	text, position := q.Capture(i)
	if position > 0 {
		return vm.Number(position)
	}
	return q.s.Substring(text)
}

// push pushes the captures, but at least so many, and returns their number.
func (q *search) push(least int) int {
	n := max(q.Captures(), least)
	for i := range n {
		q.s.Push(q.capture(i))
	}
	return n
}

// startOffset reads the third argument of find and match.
func startOffset(s *vm.State, subject string) int {
	return min(max(absolute(s.OptInteger(3, 1), subject)-1, 0), len(subject))
}

func find(s *vm.State) int {
	subject, wanted := s.CheckString(1), s.CheckString(2)
	from := startOffset(s, subject)
	if vm.Truthy(s.Arg(4)) || !strings.ContainsAny(s.CString(wanted), "^$*+?.([%-") {
		return findPlain(s, subject, wanted, from)
	}
	q := newSearch(s, true)
	if !q.next(from) {
		return s.Return(vm.Nil)
	}
	return s.Return(vm.Number(q.start+1), vm.Number(q.end)) + q.push(0)
}

// findPlain pays for each candidate, since strings.Index can be made quadratic.
func findPlain(s *vm.State, subject, wanted string, at int) int {
	for last := len(subject) - len(wanted); at <= last; at++ {
		if wanted != "" {
			skipped := strings.IndexByte(subject[at:last+1], wanted[0])
			if skipped < 0 {
				s.Scan((last - at) / 8)
				break
			}
			at += skipped
			s.Charge(1)
			s.Scan((skipped + len(wanted)) / 8)
		}
		if strings.HasPrefix(subject[at:], wanted) {
			return s.Return(vm.Number(at+1), vm.Number(at+len(wanted)))
		}
	}
	return s.Return(vm.Nil)
}

func match(s *vm.State) int {
	q := newSearch(s, true)
	if !q.next(startOffset(s, q.subject)) {
		return s.Return(vm.Nil)
	}
	return q.push(1)
}

func gmatch(s *vm.State) int {
	const searchBytes = 640
	s.Allocate(searchBytes)
	q, from := newSearch(s, false), 0
	return s.Return(vm.Capturing(s.NewFunction(func(*vm.State) int {
		if !q.next(from) {
			return 0
		}
		from = q.resume()
		return q.push(1)
	}), s.Arg(1), s.Arg(2)))
}

func gsub(s *vm.State) int {
	q := newSearch(s, true)
	limit := s.OptInt(4, len(q.subject)+1)
	with := s.Arg(3)
	switch with.(type) {
	case *vm.Table, *vm.Function:
	case vm.String, vm.Number:
		with = vm.String(s.CheckString(3))
	default:
		s.ArgError(3, "string/function/table expected")
	}
	if q.anchored {
		limit = min(limit, 1)
	}
	out := s.NewBuffer()
	count, copied := 0, 0
	for from := 0; count < limit && q.next(from); from = q.resume() {
		out.Add(q.subject[copied:q.start])
		out.Hold()
		q.replace(&out, with)
		s.Release()
		count, copied = count+1, q.end
	}
	if count == 0 {
		return s.Return(s.Substring(q.subject), vm.Number(0))
	}
	out.Add(q.subject[copied:])
	return s.Return(out.Value(), vm.Number(count))
}

// replace appends the replacement of the latest match.
func (q *search) replace(out *vm.Buffer, with vm.Value) {
	s := q.s
	var value vm.Value
	switch with := with.(type) {
	case vm.String:
		q.expand(out, string(with))
		return
	case *vm.Function:
		s.Push(with)
		s.Call(q.push(1), 1)
		value = s.Pop()
	default:
		value = s.Index(with, q.capture(0))
	}
	text, ok := s.ToString(value)
	if !vm.Truthy(value) {
		text = q.subject[q.start:q.end]
	} else if !ok {
		s.Errorf("invalid replacement value (a %s)", value.Type())
	}
	out.Add(text)
}

func (q *search) expand(out *vm.Buffer, template string) {
	for {
		q.s.Charge(2)
		literal, rest, found := strings.Cut(template, "%")
		out.Add(literal)
		switch {
		case !found:
			return
		case rest == "": // Lua reads the string's terminator
			out.AddBytes(0)
			return
		case rest[0] == '0':
			out.Add(q.subject[q.start:q.end])
		case number.Digit(rest[0]) < 10:
			text, _ := q.s.ToString(q.capture(number.Digit(rest[0]) - 1))
			out.Add(text)
		default:
			out.AddBytes(rest[0])
		}
		template = rest[1:]
	}
}
