package stdlib

import (
	"fmt"
	"math/bits"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

func bitLibrary(s *vm.State) *vm.Table {
	return newLibrary(s, vm.Library{
		vm.Func("tobit", mapBits(func(x uint32) uint32 { return x })),
		vm.Func("bnot", mapBits(func(x uint32) uint32 { return ^x })),
		vm.Func("band", foldBits(func(x, y uint32) uint32 { return x & y })),
		vm.Func("bor", foldBits(func(x, y uint32) uint32 { return x | y })),
		vm.Func("bxor", foldBits(func(x, y uint32) uint32 { return x ^ y })),
		vm.Func("lshift", shiftBits(func(x uint32, n int) uint32 { return x << n })),
		vm.Func("rshift", shiftBits(func(x uint32, n int) uint32 { return x >> n })),
		vm.Func("arshift", shiftBits(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) })),
		vm.Func("rol", shiftBits(bits.RotateLeft32)),
		vm.Func("ror", shiftBits(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) })),
		vm.Func("bswap", mapBits(bits.ReverseBytes32)),
		vm.Func("tohex", toHex),
	})
}

// checkBits rounds an argument and wraps it to 32 bits, by adding a number so
// large that the integer lands in the low bits of the sum.
func checkBits(s *vm.State, i int) uint32 { return uint32(number.Bits(s.CheckNumber(i) + 3<<51)) }

func returnBits(s *vm.State, x uint32) int { return s.Return(vm.Number(int32(x))) }

func mapBits(fn func(uint32) uint32) vm.Builtin {
	return func(s *vm.State) int { return returnBits(s, fn(checkBits(s, 1))) }
}

func foldBits(fn func(x, y uint32) uint32) vm.Builtin {
	return func(s *vm.State) int {
		x := checkBits(s, 1)
		for i := s.Top(); i > 1; i-- {
			x = fn(x, checkBits(s, i))
		}
		return returnBits(s, x)
	}
}

func shiftBits(fn func(x uint32, n int) uint32) vm.Builtin {
	return func(s *vm.State) int { return returnBits(s, fn(checkBits(s, 1), int(checkBits(s, 2)%32))) }
}

func toHex(s *vm.State) int {
	const allDigits = 8
	s.Charge(2 * allDigits)
	text, digits := fmt.Sprintf("%08x", checkBits(s, 1)), allDigits
	if s.Top() > 1 {
		digits = int(int32(checkBits(s, 2)))
	}
	if digits < 0 {
		text, digits = strings.ToUpper(text), -digits
	}
	return s.Return(s.NewString(text[max(allDigits-digits, 0):]))
}
