package resp

import (
	"bytes"
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// maxDepth bounds the nesting that Parse follows.
const maxDepth = 10_000

// Errors of Parse.
var (
	ErrIncomplete = errors.New("incomplete reply")
	ErrMalformed  = errors.New("malformed reply")
)

// Value is one parsed reply. Its slices alias the input.
type Value struct {
	Kind  byte    // the RESP type byte, such as '+', '$' or '%'
	Null  bool    // '_', or RESP2's null bulk string or array
	Text  []byte  // of everything but aggregates
	Elems []Value // of aggregates; a map's keys and values alternate
	Raw   []byte  // the whole encoding
}

// Int returns Text as an integer, or 0.
func (v Value) Int() int64 {
	n, _ := num.ParseInt(v.Text)
	return n
}

// Parse reads the reply at the start of b; len(Raw) is where it ends.
func Parse(b []byte) (Value, error) { return parse(b, 0) }

func parse(b []byte, depth int) (Value, error) {
	eol := bytes.Index(b, []byte("\r\n"))
	if eol < 0 {
		return Value{}, ErrIncomplete
	}
	if eol == 0 || depth > maxDepth {
		return Value{}, ErrMalformed
	}
	v, end := Value{Kind: b[0]}, eol+2
	n, counted := num.ParseInt(b[1:eol])
	switch v.Kind {
	case '+', '-', ':', ',', '(', '#', '_':
		v.Text, v.Null, v.Raw = b[1:eol], v.Kind == '_', b[:end]
		return v, nil
	case '$', '=', '*', '%', '~', '>':
	default:
		return Value{}, ErrMalformed
	}
	switch {
	case !counted || n < -1:
		return Value{}, ErrMalformed
	case n == -1:
		v.Null = true
	case n > int64(len(b)):
		return Value{}, ErrIncomplete
	case v.Kind == '$' || v.Kind == '=':
		if end += int(n) + 2; end > len(b) {
			return Value{}, ErrIncomplete
		}
		v.Text = b[eol+2 : end-2]
	default:
		if v.Kind == '%' {
			n *= 2
		}
		for range n {
			elem, err := parse(b[end:], depth+1)
			if err != nil {
				return Value{}, err
			}
			v.Elems, end = append(v.Elems, elem), end+len(elem.Raw)
		}
	}
	v.Raw = b[:end]
	return v, nil
}
