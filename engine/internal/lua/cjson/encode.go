package cjson

import (
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// Prices in steps.
const (
	valueSteps  = 4
	numberSteps = 12
)

// The bytes that have a short escape, and their letters.
const (
	escapedBytes  = "\"\\/\b\t\n\f\r"
	escapeLetters = `"\/btnfr`
)

type encoder struct {
	*module
	s   *vm.State
	out vm.Buffer
}

func (m *module) encode(s *vm.State) int {
	s.CheckArg(s.Top() == 1, 1, "expected 1 argument")
	e := encoder{m, s, s.NewBuffer()}
	e.value(s.Arg(1), 0)
	return s.Return(e.out.Value())
}

func (e *encoder) refuse(v vm.Value, reason string) {
	e.s.Errorf("Cannot serialise %s: %s", v.Type(), reason)
}

func (e *encoder) value(v vm.Value, depth int) {
	e.s.Charge(valueSteps)
	switch v := v.(type) {
	case vm.String:
		e.text(string(v))
	case vm.Number:
		e.number(float64(v))
	case vm.Bool:
		e.out.Add(v.String())
	case *vm.Table:
		if depth++; depth > min(e.encodeDepth, maxDepth) {
			e.s.Errorf("Cannot serialise, excessive nesting (%d)", depth)
		}
		if n := e.arrayLength(v); n > 0 {
			e.array(v, n, depth)
		} else {
			e.object(v, depth)
		}
	default:
		if v != vm.Nil && v != e.null {
			e.refuse(v, "type not supported")
		}
		e.out.Add("null")
	}
}

func (e *encoder) text(text string) {
	const hex = "0123456789abcdef"
	e.s.Scan(len(text))
	e.out.AddBytes('"')
	plain := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '"' && c != '\\' && c != '/' && c != 0x7f {
			continue
		}
		e.s.Charge(1)
		e.out.Add(text[plain:i])
		plain = i + 1
		if short := strings.IndexByte(escapedBytes, c); short >= 0 {
			e.out.AddBytes('\\', escapeLetters[short])
		} else {
			e.out.AddBytes('\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
	}
	e.out.Add(text[plain:])
	e.out.AddBytes('"')
}

func (e *encoder) number(f float64) {
	e.s.Charge(numberSteps)
	switch invalid := math.IsNaN(f) || math.IsInf(f, 0); {
	case invalid && e.encodeInvalid == off:
		e.refuse(vm.Number(f), "must not be NaN or Inf")
	case invalid && e.encodeInvalid == asNull:
		e.out.Add("null")
	case math.IsNaN(f):
		e.out.Add("nan")
	default:
		e.out.AddBytes(number.Append(make([]byte, 0, 32), f, e.precision)...)
	}
}

// arrayLength returns the highest key of a table that is written as an array, or 0.
func (e *encoder) arrayLength(t *vm.Table) int {
	highest, items := 0, 0
	for key := range t.All(e.s) {
		n, _ := key.(vm.Number)
		if n < 1 || n > math.MaxInt32 || n != vm.Number(int32(n)) {
			return 0
		}
		highest, items = max(highest, int(n)), items+1
	}
	if e.sparseRatio == 0 || highest <= max(items*e.sparseRatio, e.sparseSafe) {
		return highest
	}
	if e.sparseConvert == off {
		e.refuse(t, "excessively sparse array")
	}
	return 0
}

func (e *encoder) array(t *vm.Table, n, depth int) {
	separator := byte('[')
	for i := range n {
		e.out.AddBytes(separator)
		separator = ','
		e.value(t.Item(e.s, i+1), depth)
	}
	e.out.AddBytes(']')
}

func (e *encoder) object(t *vm.Table, depth int) {
	e.out.AddBytes('{')
	separator := ""
	for key, value := range t.All(e.s) {
		e.out.Add(separator)
		separator = ","
		switch key := key.(type) {
		case vm.String:
			e.text(string(key))
		case vm.Number:
			e.out.AddBytes('"')
			e.number(float64(key))
			e.out.AddBytes('"')
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.out.AddBytes(':')
		e.value(value, depth)
	}
	e.out.AddBytes('}')
}
