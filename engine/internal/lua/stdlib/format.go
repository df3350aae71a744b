package stdlib

import (
	"fmt"
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

const (
	formatFlags    = "-+ #0"
	directiveSteps = 20
	// A string this long is copied whole, zero bytes and all, unless cut short.
	longString = 100
)

// directive is a conversion of printf's.
type directive struct {
	flags     string
	width     int
	precision int // -1 if not given
	verb      byte
}

func format(s *vm.State) int {
	template, out := s.CheckString(1), s.NewBuffer()
	for arg := 1; ; {
		s.Charge(1)
		literal, rest, found := strings.Cut(template, "%")
		out.Add(literal)
		if !found {
			return s.Return(out.Value())
		}
		if strings.HasPrefix(rest, "%") {
			out.AddBytes('%')
			template = rest[1:]
			continue
		}
		arg++
		s.CheckArg(arg <= s.Top(), arg, "no value")
		var d directive
		template = d.parse(s, rest)
		s.Charge(directiveSteps)
		d.write(s, &out, arg)
	}
}

// parse reads what follows a percent sign, and returns the rest of text.
func (d *directive) parse(s *vm.State, text string) string {
	rest := strings.TrimLeft(text[:min(len(text), 2*len(formatFlags))], formatFlags)
	d.flags = text[:min(len(text), 2*len(formatFlags))-len(rest)]
	if len(d.flags) > len(formatFlags) {
		s.Errorf("invalid format (repeated flags)")
	}
	d.width, text = twoDigits(s, text[len(d.flags):])
	d.precision = -1
	if strings.HasPrefix(text, ".") {
		d.precision, text = twoDigits(s, text[1:])
	}
	if text == "" {
		return ""
	}
	d.verb = text[0]
	return text[1:]
}

func twoDigits(s *vm.State, text string) (n int, rest string) {
	for i := 0; text != "" && number.Digit(text[0]) < 10; i++ {
		if i == 2 {
			s.Errorf("invalid format (width or precision too long)")
		}
		n, text = n*10+number.Digit(text[0]), text[1:]
	}
	return n, text
}

func (d *directive) has(flag string) bool { return strings.Contains(d.flags, flag) }

func (d *directive) drop(flag string) { d.flags = strings.ReplaceAll(d.flags, flag, "") }

func (d *directive) write(s *vm.State, out *vm.Buffer, arg int) {
	switch d.verb {
	case 'c':
		out.Add(s.CString(d.pad(string([]byte{byte(s.CheckInt(arg))}))))
	case 'd', 'i':
		d.verb = 'd'
		out.Add(d.print(s.CheckInteger(arg)))
	case 'o', 'u', 'x', 'X':
		out.Add(d.unsigned(number.Uint64(s.CheckNumber(arg))))
	case 'e', 'E', 'f', 'g', 'G':
		out.Add(d.float(s, s.CheckNumber(arg)))
	case 'q':
		quote(s, out, s.CheckString(arg))
	case 's':
		text := s.CheckString(arg)
		if d.precision >= 0 {
			text = text[:min(len(text), d.precision)]
		}
		if len(text) < longString {
			text = s.CString(text)
		}
		out.Add(d.pad(text))
	default:
		s.Errorf("invalid option '%%%s' to 'format'", s.CString(string([]byte{d.verb})))
	}
}

func (d *directive) pad(text string) string {
	padding := strings.Repeat(" ", max(d.width-len(text), 0))
	if d.has("-") {
		return text + padding
	}
	return padding + text
}

// print leaves a number to package fmt, in the cases where that agrees with C.
func (d *directive) print(n any) string {
	if d.precision < 0 {
		return fmt.Sprintf("%"+d.flags+"*"+string(d.verb), d.width, n)
	}
	return fmt.Sprintf("%"+d.flags+"*.*"+string(d.verb), d.width, d.precision, n)
}

func (d *directive) unsigned(n uint64) string {
	d.drop("+")
	d.drop(" ")
	if d.verb == 'u' {
		d.verb = 'd'
	}
	if n == 0 {
		d.drop("#")
	}
	if d.verb|0x20 == 'x' && d.has("#") && d.has("0") && !d.has("-") && d.precision < 0 {
		d.width = max(d.width-len("0x"), 0) // fmt does not count the prefix
	}
	return d.print(n)
}

func (d *directive) float(s *vm.State, f float64) string {
	if math.IsInf(f, 0) || math.IsNaN(f) {
		text := number.Format(f)
		if f > 0 && d.has("+") {
			text = "+" + text
		} else if f > 0 && d.has(" ") {
			text = " " + text
		}
		if d.verb < 'a' {
			text = strings.ToUpper(text)
		}
		return d.pad(text)
	}
	if d.precision < 0 {
		d.precision = 6
	}
	// Exact digits can take long arithmetic over the whole range of the exponent.
	_, exponent := math.Frexp(f)
	s.Charge(d.precision + 4*max(exponent, -exponent))
	return d.print(f)
}

func quote(s *vm.State, out *vm.Buffer, text string) {
	s.Charge(len(text))
	out.AddBytes('"')
	for i := range len(text) {
		switch c := text[i]; c {
		case '"', '\\', '\n':
			out.AddBytes('\\', c)
		case '\r':
			out.Add(`\r`)
		case 0:
			out.Add(`\000`)
		default:
			out.AddBytes(c)
		}
	}
	out.AddBytes('"')
}
