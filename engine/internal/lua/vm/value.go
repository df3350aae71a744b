package vm

import (
	"fmt"
	"slices"
	"strings"
	"unsafe"

	lua "github.com/yuin/gopher-lua"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
)

// Value is Nil, a Bool, Number or String, or a pointer to a Function, Table,
// Userdata or Coroutine. Its String method is not what scripts see: use ToString
// or Describe.
type Value = lua.LValue

// Bool is true or false.
type Bool = lua.LBool

// Number is a float64.
type Number = lua.LNumber

// String is a sequence of bytes.
type String = lua.LString

// Function is a script's closure or a library function.
type Function = lua.LFunction

// Nil is Lua's nil.
var Nil = lua.LNil

// Truthy reports whether v is neither nil nor false.
func Truthy(v Value) bool { return lua.LVAsBool(v) }

// Userdata is a value with an identity and nothing else.
type Userdata struct{ Meta *Table }

func (*Userdata) String() string { return "userdata" }

// Type implements Value.
func (*Userdata) Type() lua.LValueType { return lua.LTUserData }

// What values are charged, in bytes. These are close to their sizes on 64-bit
// machines, and must not be computed: all replicas have to agree.
const (
	stringBytes   = 16
	slotBytes     = 16
	nodeBytes     = 40
	tableBytes    = 80
	functionBytes = 64
	upvalueBytes  = 160 // with the box that it may keep alive
	identityBytes = 64

	capturingBytes   = 640 // the Go variables of a library function: the most is gmatch's search
	bareUpvalueBytes = 64
	registerBytes    = 64 // with a share of the frame, and of the box or the numbers that it may keep alive
)

// Prices in steps of converting numbers to text.
const (
	integerTextSteps = 4
	floatTextSteps   = 20
)

// Prices in steps beside those of the bytes, in a run that measures. Any other
// runs out of memory before these would matter.
const (
	copySteps   = 3  // a new string
	objectSteps = 5  // a new table or closure
	farKeySteps = 12 // a new key in a table of farNodes, which no cache holds
	farNodes    = 1 << 14
)

func (s *State) chargeIfMeasuring(steps int) {
	if s.measures() {
		s.Charge(steps)
	}
}

// NewString charges for text, which the caller has just built.
func (s *State) NewString(text string) Value {
	if s.measures() && len(text) >= longText { // Go may have built it without a copy
		return s.Substring(text)
	}
	s.Allocate(stringBytes + len(text))
	return String(text)
}

// Substring returns a part of a string that is already paid for. Where garbage does
// not count, that is a copy: it would otherwise keep the whole alive.
func (s *State) Substring(text string) Value {
	if !s.measures() {
		s.Allocate(stringBytes)
		return String(text)
	}
	s.Claim(stringBytes + len(text))
	s.Charge(copySteps + len(text)/textStep)
	return String(strings.Clone(text))
}

// Text makes a string of bytes that AllocateText has paid for. They may not change afterwards.
func (s *State) Text(bytes []byte) Value {
	s.HoldBytes(len(bytes))
	s.Allocate(stringBytes)
	s.Release()
	s.chargeIfMeasuring(copySteps)
	return String(view(bytes))
}

// Detach returns v for storing in a table or closure. gopher-lua allocates the numbers that it computes
// in blocks, and one that is kept would keep its whole block alive.
func Detach(v Value) Value {
	const preallocated = 128
	if n, ok := v.(Number); ok && (n < 0 || n >= preallocated || n != Number(int(n))) {
		return n
	}
	return v
}

// NewUserdata returns a new Userdata.
func (s *State) NewUserdata() *Userdata {
	s.Allocate(slotBytes)
	return &Userdata{}
}

// ToString converts a string or a number to text.
func (s *State) ToString(v Value) (string, bool) {
	switch v := v.(type) {
	case String:
		return string(v), true
	case Number:
		if f := float64(v); f == float64(int32(number.Int64(f))) {
			s.Charge(integerTextSteps)
		} else {
			s.Charge(floatTextSteps)
		}
		return number.Format(float64(v)), true
	}
	return "", false
}

// ToNumber converts a number, or a string that spells one.
func (s *State) ToNumber(v Value) (float64, bool) {
	switch v := v.(type) {
	case Number:
		return float64(v), true
	case String:
		s.ChargeNumeral(string(v))
		return number.Parse(string(v))
	}
	return 0, false
}

const slowNumeralSteps = 2000

// inexactNumeralSteps is for a numeral longer than number.MaxExactLength.
const inexactNumeralSteps = 30

// ChargeNumeral charges for parsing text as a numeral.
func (s *State) ChargeNumeral(text string) {
	const level1FastLength = 24 // feature level 1 goes by length alone
	if !s.measures() && len(text) > level1FastLength {
		s.Charge(slowNumeralSteps)
	}
	s.ChargeSlowNumeral(text)
	s.Charge(callSteps + len(text))
}

// ChargeSlowNumeral is ChargeNumeral where the usual numeral is paid for already.
func (s *State) ChargeSlowNumeral(text string) {
	switch {
	case !s.measures():
	case number.IsSlow(text):
		s.Charge(slowNumeralSteps)
	case len(text) > number.MaxExactLength:
		s.Charge(inexactNumeralSteps)
	}
}

// Describe returns what tostring makes of v when it has no metamethod.
func (s *State) Describe(v Value) string {
	if text, ok := s.ToString(v); ok {
		return text
	}
	if kind := v.Type(); kind == lua.LTNil || kind == lua.LTBool {
		return v.String()
	}
	s.Charge(floatTextSteps)
	return fmt.Sprintf("%s: 0x%012x", v.Type(), s.identity(v))
}

// identity stands in for an object's address: objects are numbered in the order
// in which the run first asks.
func (s *State) identity(v Value) uint32 {
	s.Charge(callSteps)
	id, ok := s.ids[v]
	if !ok {
		s.Allocate(identityBytes)
		if s.ids == nil {
			s.ids = map[Value]uint32{}
		}
		id = uint32(s.droppedIDs + len(s.ids) + 1)
		s.ids[v] = id
	}
	return id
}

// Buffer builds a string, charging for memory as it grows.
type Buffer struct {
	s     *State
	bytes []byte
	noted bool // bytes is in s.roomy, if it has to be
}

// NewBuffer returns an empty Buffer.
func (s *State) NewBuffer() Buffer { return Buffer{s: s} }

// Grow makes room for n more bytes.
func (b *Buffer) Grow(n int) {
	const smallest = 32
	if n > cap(b.bytes)-len(b.bytes) {
		b.resize(max(len(b.bytes)+n, 2*cap(b.bytes), smallest))
	}
}

func (b *Buffer) resize(size int) {
	b.s.AllocateText(size)
	b.bytes, b.noted = append(make([]byte, 0, size), b.bytes...), false
}

// Add appends text.
func (b *Buffer) Add(text string) {
	b.Grow(len(text))
	b.bytes = append(b.bytes, text...)
}

// AddBytes appends data.
func (b *Buffer) AddBytes(data ...byte) {
	b.Grow(len(data))
	b.bytes = append(b.bytes, data...)
}

// Len returns the number of bytes added.
func (b *Buffer) Len() int { return len(b.bytes) }

// Value returns the bytes added so far as a string. That would keep the spare room alive,
// so a short one is a copy, and the buffer of a long one is noted for measurements.
func (b *Buffer) Value() Value {
	s, spare := b.s, cap(b.bytes)-len(b.bytes)
	if !s.measures() || spare == 0 || b.noted {
		return s.Text(b.bytes)
	}
	if len(b.bytes) < minTail {
		return s.Text(slices.Clone(b.bytes))
	}
	s.HoldBytes(spare)
	text := s.Text(b.bytes)
	s.Release()
	s.roomy, b.noted = append(s.roomy, b.bytes), true
	return text
}

// Hold is State.Hold for b, around a call that may allocate.
func (b *Buffer) Hold() { b.s.HoldBytes(cap(b.bytes)) }

// view shares bytes that are only ever appended to.
func view(bytes []byte) string { return unsafe.String(unsafe.SliceData(bytes), len(bytes)) }
