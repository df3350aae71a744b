// Package structlib is the struct library of Redis's scripts. Native sizes and
// byte order are those of x86-64 on every machine.
package structlib

import (
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

const (
	maxIntegerSize = 32
	nativeAlign    = 8
	optionSteps    = 4
)

// Open adds the library to s.Globals.
func Open(s *vm.State) {
	library := vm.Library{vm.Func("pack", pack), vm.Func("unpack", unpack), vm.Func("size", size)}
	s.Globals.SetField(s, "struct", s.Register(s.NewTable(0, len(library)), library))
}

// layout walks a format.
type layout struct {
	s         *vm.State
	format    string
	bigEndian bool
	align     int

	// The current field.
	option byte
	size   int
}

func newLayout(s *vm.State) layout {
	return layout{s: s, format: s.CString(s.CheckString(1)), align: 1}
}

// next moves to the next field, obeying the options before it.
func (l *layout) next() bool {
	for l.format != "" {
		l.s.Charge(optionSteps)
		l.option, l.format = l.format[0], l.format[1:]
		switch l.option {
		case ' ':
		case '<', '>':
			l.bigEndian = l.option == '>'
		case '!':
			if l.align = l.count(nativeAlign); l.align == 0 || l.align&(l.align-1) != 0 {
				l.s.Errorf("alignment %d is not a power of 2", l.align)
			}
		default:
			l.size = l.fieldSize()
			return true
		}
	}
	return false
}

func (l *layout) fieldSize() int {
	switch l.option {
	case 's':
		return 0
	case 'b', 'B', 'x':
		return 1
	case 'h', 'H':
		return 2
	case 'f':
		return 4
	case 'l', 'L', 'T', 'd':
		return 8
	case 'c':
		return l.count(1)
	case 'i', 'I':
		size := l.count(4)
		if size > maxIntegerSize {
			l.s.Errorf("integral size %d is larger than limit of %d", size, maxIntegerSize)
		}
		return size
	}
	l.s.ArgError(1, "invalid format option '"+string([]byte{l.option})+"'")
	return 0
}

// count reads the digits after an option, if there are any.
func (l *layout) count(fallback int) int {
	n := -1
	for ; l.format != "" && number.Digit(l.format[0]) < 10; l.format = l.format[1:] {
		if n = max(n, 0)*10 + number.Digit(l.format[0]); n > math.MaxInt32 {
			l.s.Errorf("integral size overflow")
		}
	}
	if n < 0 {
		return fallback
	}
	return n
}

// padding returns how many bytes go between an offset and the current field.
func (l *layout) padding(offset int) int {
	if l.size == 0 || l.option == 'c' {
		return 0
	}
	unit := min(l.size, l.align)
	return (unit - offset&(unit-1)) & (unit - 1)
}

// shift returns the position, in an integer, of byte i of the current field.
func (l *layout) shift(i int) int {
	if l.bigEndian {
		return 8 * (l.size - 1 - i)
	}
	return 8 * i
}

func size(s *vm.State) int {
	total := 0
	for l := newLayout(s); l.next(); total += l.padding(total) + l.size {
		s.CheckArg(l.option != 's', 1, "option 's' has no fixed size")
		s.CheckArg(l.option != 'c' || l.size > 0, 1, "option 'c0' has no fixed size")
	}
	return s.Return(vm.Number(total))
}

func pack(s *vm.State) int {
	l, out := newLayout(s), s.NewBuffer()
	s.Push(vm.Nil) // so that the first missing argument is reported as nil
	for arg := 2; l.next(); {
		for range l.padding(out.Len()) {
			out.AddBytes(0)
		}
		if l.option == 'x' {
			out.AddBytes(0)
			continue
		}
		l.packField(&out, arg)
		arg++
	}
	return s.Return(out.Value())
}

func (l *layout) packField(out *vm.Buffer, arg int) {
	var n uint64
	switch l.option {
	case 's':
		out.Add(l.s.CheckString(arg))
		out.AddBytes(0)
		return
	case 'c':
		text := l.s.CheckString(arg)
		l.s.CheckArg(len(text) >= l.size, arg+1, "string too short")
		if l.size > 0 {
			text = text[:l.size]
		}
		out.Add(text)
		return
	case 'f':
		n = uint64(number.Bits32(l.s.CheckNumber(arg)))
	case 'd':
		n = number.Bits(l.s.CheckNumber(arg))
	default:
		n = number.Uint64(l.s.CheckNumber(arg))
	}
	for i := range l.size {
		out.AddBytes(byte(n >> l.shift(i)))
	}
}

func unpack(s *vm.State) int {
	l, data := newLayout(s), s.CheckString(2)
	offset := s.OptInteger(3, 1) - 1
	s.CheckArg(offset != -1, 3, "offset must be 1 or greater")
	base := s.Top()
	for ; l.next(); offset += l.size {
		offset += l.padding(offset)
		if l.option == 'c' && l.size == 0 {
			previous, ok := s.ToNumber(s.Arg(-1))
			if !ok || s.Top() == base {
				s.Errorf("format 'c0' needs a previous size")
			}
			s.Pop()
			l.size = int(number.Int64(previous))
		}
		s.CheckArg(offset >= 0 && l.size >= 0 && offset <= len(data)-l.size, 2, "data string too short")
		s.Reserve(2, "too many results")
		if l.option != 'x' {
			s.Push(l.unpackField(data[offset:]))
		}
	}
	s.Push(vm.Number(offset + 1))
	return s.Top() - base
}

// unpackField reads the field that data starts with. A string's size is known only then.
func (l *layout) unpackField(data string) vm.Value {
	switch l.option {
	case 'c':
		return l.s.Substring(data[:l.size])
	case 's':
		text := l.s.CString(data)
		if !strings.HasPrefix(data[len(text):], "\x00") {
			l.s.Errorf("unfinished string in data")
		}
		l.size = len(text) + 1
		return l.s.Substring(text)
	}
	var n uint64
	for i := range l.size {
		n |= uint64(data[i]) << l.shift(i)
	}
	switch l.option {
	case 'f':
		return vm.Number(math.Float32frombits(uint32(n)))
	case 'd':
		return vm.Number(math.Float64frombits(n))
	case 'b', 'h', 'l', 'i':
		unused := max(64-8*l.size, 0)
		return vm.Number(int64(n<<unused) >> unused)
	}
	return vm.Number(n)
}
