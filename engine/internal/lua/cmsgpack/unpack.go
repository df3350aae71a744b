package cmsgpack

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

const maxUnpackDepth = vm.MaxResults / 2

type unpacker struct {
	s    *vm.State
	rest string
}

// unpack returns up to limit values from an offset on, preceded by the offset
// after them, or -1 at the end. With neither limit nor offset it returns just
// the values, all of them.
func unpack(s *vm.State, limit, offset int) int {
	data := s.CheckString(1)
	if offset < 0 || limit < 0 {
		s.Errorf("Invalid request to unpack with offset of %d and limit of %d.", int32(offset), len(data))
	}
	if offset > len(data) {
		s.Errorf("Start offset %d greater than input length %d.", int32(offset), len(data))
	}
	s.SetTop(1)
	everything := limit == 0 && offset == 0
	u := unpacker{s, data[offset:]}
	for u.rest != "" && (everything || s.Top() <= limit) {
		s.Reserve(1, "too many return values at once; use unpack_one or unpack_limit instead.")
		s.Push(u.value(0))
	}
	if !everything {
		next := len(data) - len(u.rest)
		if u.rest == "" {
			next = -1
		}
		s.Insert(2, vm.Number(next))
	}
	return s.Top() - 1
}

func (u *unpacker) take(n uint64) string {
	if n > uint64(len(u.rest)) {
		u.s.Errorf("Missing bytes in input.")
	}
	taken := u.rest[:n]
	u.rest = u.rest[n:]
	return taken
}

func (u *unpacker) uint(size uint64) (n uint64) {
	for _, c := range []byte(u.take(size)) {
		n = n<<8 | uint64(c)
	}
	return n
}

func (u *unpacker) value(depth int) vm.Value {
	u.s.Charge(valueSteps)
	if depth > maxUnpackDepth {
		u.s.Errorf("stack overflow (in function mp_decode_to_lua_array)")
	}
	switch kind := u.uint(1); {
	case kind < fixMap || kind >= fixNegative:
		return vm.Number(int8(kind))
	case kind < fixArray:
		return u.table(kind-fixMap, true, depth)
	case kind < fixString:
		return u.table(kind-fixArray, false, depth)
	case kind < nilByte:
		return u.s.Substring(u.take(kind - fixString))
	case kind >= firstMap:
		return u.table(u.uint(2<<(kind-firstMap)), true, depth)
	case kind >= firstArray:
		return u.table(u.uint(2<<(kind-firstArray)), false, depth)
	case kind >= firstString:
		return u.s.Substring(u.take(u.uint(1 << (kind - firstString))))
	default:
		return u.scalar(kind)
	}
}

func (u *unpacker) scalar(kind uint64) vm.Value {
	switch {
	case kind == nilByte:
		return vm.Nil
	case kind == falseByte || kind == trueByte:
		return vm.Bool(kind == trueByte)
	case kind == float32Byte:
		return vm.Number(math.Float32frombits(uint32(u.uint(4))))
	case kind == float64Byte:
		return vm.Number(math.Float64frombits(u.uint(8)))
	case kind-firstUint < 4:
		return vm.Number(int64(u.uint(1 << (kind - firstUint)))) // the top bit is a sign in Redis too
	case kind-firstInt < 4:
		size := uint64(1) << (kind - firstInt)
		unused := 64 - 8*size
		return vm.Number(int64(u.uint(size)<<unused) >> unused)
	}
	u.s.Errorf("Bad data format in input.")
	return nil
}

// table grows with the items that are there, not with the count announced.
func (u *unpacker) table(count uint64, keyed bool, depth int) vm.Value {
	t := u.s.NewTable(0, 0)
	u.s.Hold(t)
	for i := range count {
		if keyed {
			key := u.value(depth + 1)
			u.s.Hold(key)
			value := u.value(depth + 1)
			u.s.Hold(value)
			t.Set(u.s, key, value)
			u.s.Release()
			u.s.Release()
		} else {
			t.SetItem(u.s, int(i+1), u.value(depth+1))
		}
	}
	u.s.Release()
	return t
}
