package stdlib

import (
	"bytes"
	"math"
	"slices"
	"unsafe"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

func stringLibrary(s *vm.State) *vm.Table {
	t := newLibrary(s, vm.Library{
		vm.Func("byte", stringBytes),
		vm.Func("char", stringChar),
		vm.Func("dump", stringDump),
		vm.Func("find", find),
		vm.Func("format", format),
		vm.Func("gfind", gmatch),
		vm.Func("gmatch", gmatch),
		vm.Func("gsub", gsub),
		vm.Func("len", func(s *vm.State) int { return s.Return(vm.Number(len(s.CheckString(1)))) }),
		vm.Func("lower", rewriteBytes(flipCase('A'))),
		vm.Func("match", match),
		vm.Func("rep", stringRep),
		vm.Func("reverse", rewriteBytes(slices.Reverse[[]byte])),
		vm.Func("sub", stringSub),
		vm.Func("upper", rewriteBytes(flipCase('a'))),
	})
	t.SetField(s, "gfind", t.Field(s, "gmatch"))
	s.StringMeta = s.NewTable(0, 1)
	s.StringMeta.SetField(s, "__index", t)
	return t
}

// stringDump returns only the signature of a binary chunk. Redis refuses to load
// those, so a script has no use for more.
func stringDump(s *vm.State) int {
	if s.CheckFunction(1).IsG {
		s.Errorf("unable to dump given function")
	}
	return s.Return(vm.String("\x1bLuaQ"))
}

// absolute turns a position that may count from the end into one that does not.
func absolute(position int, text string) int {
	if position < 0 {
		position += len(text) + 1
	}
	return max(position, 0)
}

// slice returns the bytes between two absolute positions, both included.
func slice(text string, first, last int) string {
	first, last = max(first, 1), min(last, len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func stringSub(s *vm.State) int {
	text := s.CheckString(1)
	return s.Return(s.Substring(slice(text, absolute(s.CheckInteger(2), text), absolute(s.OptInteger(3, -1), text))))
}

func stringBytes(s *vm.State) int {
	text := s.CheckString(1)
	first := absolute(s.OptInteger(2, 1), text)
	text = slice(text, first, absolute(s.OptInteger(3, first), text))
	s.Reserve(len(text), "string slice too long")
	for i := range len(text) {
		s.Push(vm.Number(text[i]))
	}
	return len(text)
}

func stringChar(s *vm.State) int {
	bytes := make([]byte, s.Top())
	for i := range bytes {
		code := s.CheckInt(i + 1)
		s.CheckArg(code >= 0 && code <= math.MaxUint8, i+1, "invalid value")
		bytes[i] = byte(code)
	}
	return s.Return(s.NewString(string(bytes)))
}

func stringRep(s *vm.State) int {
	text, count := s.CheckString(1), max(s.CheckInt(2), 0)
	s.AllocateText(min(len(text), math.MaxInt32) * count)
	repeated := unsafe.Slice(unsafe.StringData(text), len(text))
	if count != 1 { // a copy could not be appended to in place, as feature level 1 has it
		repeated = bytes.Repeat(repeated, count)
	}
	return s.Return(s.Text(repeated))
}

func rewriteBytes(rewrite func([]byte)) vm.Builtin {
	return func(s *vm.State) int {
		text := s.CheckString(1)
		s.Scan(len(text))
		s.AllocateText(len(text))
		bytes := []byte(text)
		rewrite(bytes)
		return s.Return(s.Text(bytes))
	}
}

// flipCase changes the case of the 26 letters from first on.
func flipCase(first byte) func([]byte) {
	return func(bytes []byte) {
		for i, c := range bytes {
			if c-first < 26 {
				bytes[i] = c ^ 0x20
			}
		}
	}
}
