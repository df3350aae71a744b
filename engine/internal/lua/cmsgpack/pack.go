// Package cmsgpack is the MessagePack library of Redis's scripts. Like the
// original, it knows neither binary strings nor extension types.
package cmsgpack

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// Type bytes. Those named first are followed by the same type in wider forms.
const (
	fixMap      = 0x80
	fixArray    = 0x90
	fixString   = 0xa0
	nilByte     = 0xc0
	falseByte   = 0xc2
	trueByte    = 0xc3
	float32Byte = 0xca
	float64Byte = 0xcb
	firstUint   = 0xcc
	firstInt    = 0xd0
	firstString = 0xd9
	firstArray  = 0xdc
	firstMap    = 0xde
	fixNegative = 0xe0
)

const (
	// maxPackDepth is where tables become nil, which is what ends a cycle.
	maxPackDepth = 16
	valueSteps   = 4
)

// Open adds the library to s.Globals.
func Open(s *vm.State) {
	t := s.Register(s.NewTable(0, 0), vm.Library{
		vm.Func("pack", pack),
		vm.Func("unpack", func(s *vm.State) int { return unpack(s, 0, 0) }),
		vm.Func("unpack_one", func(s *vm.State) int { return unpack(s, 1, s.OptInteger(2, 0)) }),
		vm.Func("unpack_limit", func(s *vm.State) int { return unpack(s, s.CheckInteger(2), s.OptInteger(3, 0)) }),
	})
	t.SetField(s, "_NAME", vm.String("cmsgpack"))
	t.SetField(s, "_VERSION", vm.String("lua-cmsgpack 0.4.0"))
	s.Globals.SetField(s, "cmsgpack", t)
}

type packer struct {
	s   *vm.State
	out vm.Buffer
}

func pack(s *vm.State) int {
	s.CheckArg(s.Top() > 0, 0, "MessagePack pack needs input.")
	p := packer{s, s.NewBuffer()}
	for i := range s.Top() {
		p.value(s.Arg(i+1), 0)
	}
	return s.Return(p.out.Value())
}

func (p *packer) value(v vm.Value, depth int) {
	p.s.Charge(valueSteps)
	switch v := v.(type) {
	case vm.String:
		p.header(len(v), fixString, 32, firstString, 1)
		p.out.Add(string(v))
	case vm.Number:
		p.number(float64(v))
	case vm.Bool:
		if v {
			p.out.AddBytes(trueByte)
		} else {
			p.out.AddBytes(falseByte)
		}
	case *vm.Table:
		p.table(v, depth)
	default:
		p.out.AddBytes(nilByte)
	}
}

// put writes a type byte and the low bytes of n.
func (p *packer) put(kind byte, n uint64, size int) {
	p.out.AddBytes(kind)
	for size--; size >= 0; size-- {
		p.out.AddBytes(byte(n >> (8 * size)))
	}
}

// header writes n within the type byte fixed if it is below limit, and else in
// the narrowest form that holds it, of which the first has the given size.
func (p *packer) header(n int, fixed byte, limit int, first byte, size int) {
	if n < limit {
		p.out.AddBytes(fixed | byte(n))
		return
	}
	for ; n>>(8*size) != 0; size *= 2 {
		first++
	}
	p.put(first, uint64(n), size)
}

func (p *packer) number(f float64) {
	n := number.Int64(f)
	switch whole := float64(n) == f; {
	case !whole && float64(float32(f)) == f:
		p.put(float32Byte, uint64(number.Bits32(f)), 4)
	case !whole:
		p.put(float64Byte, number.Bits(f), 8)
	case n >= 0:
		p.header(int(n), 0, fixMap, firstUint, 1)
	case n >= -32:
		p.out.AddBytes(byte(n))
	default:
		kind, size := byte(firstInt), 1
		for ; n>>(8*size-1) != -1; size *= 2 {
			kind++
		}
		p.put(kind, uint64(n), size)
	}
}

func (p *packer) table(t *vm.Table, depth int) {
	if depth == maxPackDepth {
		p.out.AddBytes(nilByte)
		return
	}
	count, highest := 0, 0.0
	for key := range t.All(p.s) {
		count++
		if n, _ := key.(vm.Number); n >= 1 && float64(n) == math.Floor(float64(n)) {
			highest = max(highest, float64(n))
		} else {
			highest = math.Inf(1)
		}
	}
	if highest == float64(count) {
		p.header(count, fixArray, 16, firstArray, 2)
		for i := range count {
			p.value(t.Item(p.s, i+1), depth+1)
		}
		return
	}
	p.header(count, fixMap, 16, firstMap, 2)
	for key, value := range t.All(p.s) {
		p.value(key, depth+1)
		p.value(value, depth+1)
	}
}
