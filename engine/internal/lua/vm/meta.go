package vm

import (
	"fmt"
	"math"
	"unsafe"

	"github.com/redoubt-kv/redoubt/engine/internal/fmath"
)

// maxIndexChain bounds a chain of __index or __newindex tables.
const maxIndexChain = 100

// Meta returns v's metatable, or nil.
func (s *State) Meta(v Value) *Table {
	switch v := v.(type) {
	case *Table:
		return v.Meta
	case String:
		return s.StringMeta
	case *Userdata:
		return v.Meta
	}
	return nil
}

// SetMeta sets the metatable of a table that is not read-only.
func (s *State) SetMeta(t, meta *Table) {
	t.checkWritable(s)
	t.Meta = meta
}

// Metamethod returns a field of v's metatable, or Nil.
func (s *State) Metamethod(v Value, event string) Value { return s.Meta(v).Field(s, event) }

// Index returns object[key], by way of metamethods.
func (s *State) Index(object, key Value) Value { return s.index(object, key, -1) }

func (s *State) index(object, key Value, operand int) Value {
	for range maxIndexChain {
		t, isTable := object.(*Table)
		if isTable {
			if v := t.Get(s, key); v != Nil || t.Meta == nil {
				return v
			}
		}
		s.Charge(callSteps / 2)
		handler := s.Metamethod(object, "__index")
		if _, ok := handler.(*Function); ok {
			return s.Apply(handler, object, key)
		}
		if handler == Nil {
			if !isTable {
				s.typeError("index", object, operand)
			}
			return Nil
		}
		object, operand = handler, -1
	}
	s.fail("loop in gettable")
	return Nil
}

func (s *State) setIndex(object, key, value Value) {
	operand := 0
	for range maxIndexChain {
		handler := s.Metamethod(object, "__newindex")
		if t, ok := object.(*Table); ok {
			if handler == Nil || t.readOnly || key == Nil || t.Get(s, key) != Nil {
				t.Set(s, key, Detach(value))
				return
			}
		} else if handler == Nil {
			s.typeError("index", object, operand)
		}
		if _, ok := handler.(*Function); ok {
			s.Apply(handler, object, key, value)
			return
		}
		s.Charge(callSteps / 2)
		object, operand = handler, -1
	}
	s.fail("loop in settable")
}

// eitherMetamethod prefers a's metamethod to b's.
func (s *State) eitherMetamethod(a, b Value, event string) Value {
	if handler := s.Metamethod(a, event); handler != Nil {
		return handler
	}
	return s.Metamethod(b, event)
}

// arithmetic applies compute to a and b, or else their metamethod for event.
func (s *State) arithmetic(a, b Value, event string, compute func(x, y float64) float64) Value {
	x, aOK := s.ToNumber(a)
	y, bOK := s.ToNumber(b)
	if aOK && bOK {
		return Number(compute(x, y))
	}
	handler := s.eitherMetamethod(a, b, event)
	if handler == Nil && !aOK {
		s.typeError("perform arithmetic on", a, 0)
	} else if handler == Nil {
		s.typeError("perform arithmetic on", b, 1)
	}
	return s.Apply(handler, a, b)
}

// modulo rounds the product before subtracting; the conversion keeps the
// compiler from fusing the two.
func modulo(x, y float64) float64 { return x - float64(math.Floor(x/y)*y) }

// TranscendentalSteps is the price of a function of package fmath.
const TranscendentalSteps = 60

func (s *State) power(a, b Value) Value {
	s.Charge(TranscendentalSteps)
	return s.arithmetic(a, b, "__pow", fmath.Pow)
}

func (s *State) length(v Value) Value {
	switch v := v.(type) {
	case String:
		return Number(len(v))
	case *Table:
		return Number(v.Len(s))
	}
	handler := s.Metamethod(v, "__len")
	if handler == Nil {
		s.typeError("get length of", v, 0)
	}
	return s.Apply(handler, v, Nil)
}

// RawEqual compares without metamethods.
func (s *State) RawEqual(a, b Value) bool {
	if text, ok := a.(String); ok {
		s.Scan(len(text) / 8)
	}
	return a == b
}

// compareBy calls the metamethod for event if a and b have the same one.
func (s *State) compareBy(a, b Value, event string) (result, ok bool) {
	handler := s.Metamethod(a, event)
	if a.Type() != b.Type() || handler == Nil || !s.RawEqual(handler, s.Metamethod(b, event)) {
		return false, false
	}
	return Truthy(s.Apply(handler, a, b)), true
}

func (s *State) equal(a, b Value) bool {
	if s.RawEqual(a, b) {
		return true
	}
	if _, isString := a.(String); isString {
		return false
	}
	result, _ := s.compareBy(a, b, "__eq")
	return result
}

// Less returns a < b. Strings are ordered by their bytes.
func (s *State) Less(a, b Value) bool { return s.order(a, b, false) }

func (s *State) order(a, b Value, orEqual bool) bool {
	switch x := a.(type) {
	case Number:
		if y, ok := b.(Number); ok {
			return x < y || orEqual && x == y
		}
	case String:
		if y, ok := b.(String); ok {
			s.Scan(min(len(x), len(y)) / 4)
			return x < y || orEqual && x == y
		}
	}
	if orEqual {
		if result, ok := s.compareBy(a, b, "__le"); ok {
			return result
		}
		if result, ok := s.compareBy(b, a, "__lt"); ok {
			return !result
		}
	} else if result, ok := s.compareBy(a, b, "__lt"); ok {
		return result
	}
	// Lua tells the types apart by their third letters, and so confuses two.
	if a.Type().String()[2] == b.Type().String()[2] {
		s.fail(fmt.Sprintf("attempt to compare two %s values", a.Type()))
	}
	s.fail(fmt.Sprintf("attempt to compare %s with %s", a.Type(), b.Type()))
	return false
}

func isText(v Value) bool {
	switch v.(type) {
	case String, Number:
		return true
	}
	return false
}

// concat joins all the values on the stack, from the right, into one.
func (s *State) concat() {
	for top := s.Top(); top > 1; top = s.Top() {
		first := top - 1
		a, b := s.Arg(first), s.Arg(top)
		var result Value
		switch {
		case isText(a) && isText(b):
			for first > 1 && isText(s.Arg(first-1)) {
				first--
			}
			result = s.join(first, top)
		case s.eitherMetamethod(a, b, "__concat") != Nil:
			result = s.Apply(s.eitherMetamethod(a, b, "__concat"), a, b)
		case isText(a):
			s.typeError("concatenate", b, top-1)
		default:
			s.typeError("concatenate", a, first-1)
		}
		s.SetTop(first - 1)
		s.Push(result)
	}
}

const (
	// minTail is the length from which a joined string is remembered as a tail.
	minTail  = 256
	maxTails = 8
)

// join concatenates a range of the stack. The latest long results, the tails, are
// extended in place: otherwise "s = s .. x" in a loop would allocate the square
// of its output.
func (s *State) join(first, last int) Value {
	parts := make([]string, 0, 8)
	size := 0
	for i := first; i <= last; i++ {
		text, _ := s.ToString(s.Arg(i))
		parts = append(parts, text)
		size += len(text)
	}
	b := s.NewBuffer()
	tails := s.tails[:]
	if !s.measures() {
		tails = tails[:1]
	}
	replaced := len(tails) - 1
	for i := 0; i < len(tails) && len(parts[0]) >= minTail; i++ {
		if len(parts[0]) == len(tails[i]) && unsafe.StringData(parts[0]) == &tails[i][0] {
			b.bytes, b.noted = tails[i], true
			parts, replaced = parts[1:], i
			break
		}
	}
	if b.Len() == 0 && s.measures() {
		b.resize(size) // which spares a short result its copy
	}
	b.Grow(size - b.Len())
	for _, text := range parts {
		b.Add(text)
	}
	result := b.Value()
	if size >= minTail {
		copy(tails[1:], tails[:replaced])
		tails[0] = b.bytes
	}
	return result
}
