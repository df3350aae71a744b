// Package cjson is the cjson library of Redis's scripts. Its options last until
// the end of the run that set them.
package cjson

import (
	"fmt"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// maxDepth bounds nesting whatever the options say.
const maxDepth = vm.MaxResults / 2

// The values of an option that is a switch.
const (
	off = iota
	on
	asNull // only for encodeInvalid
)

type options struct {
	sparseConvert, sparseRatio, sparseSafe int
	encodeDepth, decodeDepth               int
	encodeInvalid, decodeInvalid           int
	precision                              int
	keepBuffer                             int // has no effect
}

func defaults() options {
	return options{
		sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000,
		decodeInvalid: on, precision: number.Precision, keepBuffer: on,
	}
}

// module is one instance of the library.
type module struct {
	options
	null *vm.Userdata
}

// Open adds the library to s.Globals.
func Open(s *vm.State) {
	m := &module{defaults(), s.NewUserdata()}
	s.OnReset(func() { m.options = defaults() })
	s.Globals.SetField(s, "cjson", m.table(s, s.Register))
}

func (m *module) table(s *vm.State, register func(*vm.Table, vm.Library) *vm.Table) *vm.Table {
	t := register(s.NewTable(0, 0), vm.Library{
		vm.Func("encode", m.encode),
		vm.Func("decode", m.decode),
		vm.Func("encode_sparse_array", configure(
			switchOption(&m.sparseConvert), rangeOption(&m.sparseRatio, 0, math.MaxInt32), rangeOption(&m.sparseSafe, 0, math.MaxInt32))),
		vm.Func("encode_max_depth", configure(rangeOption(&m.encodeDepth, 1, math.MaxInt32))),
		vm.Func("decode_max_depth", configure(rangeOption(&m.decodeDepth, 1, math.MaxInt32))),
		vm.Func("encode_number_precision", configure(rangeOption(&m.precision, 1, number.Precision))),
		vm.Func("encode_keep_buffer", configure(switchOption(&m.keepBuffer))),
		vm.Func("encode_invalid_numbers", configure(switchOption(&m.encodeInvalid, "null"))),
		vm.Func("decode_invalid_numbers", configure(switchOption(&m.decodeInvalid))),
		vm.Func("new", func(s *vm.State) int { return s.Return((&module{defaults(), m.null}).table(s, s.RegisterForRun)) }),
	})
	t.SetField(s, "null", m.null)
	t.SetField(s, "_NAME", vm.String("cjson"))
	t.SetField(s, "_VERSION", vm.String("2.1.0"))
	return t
}

// An option sets itself from argument i unless that is nil, and returns its value.
type option func(s *vm.State, i int) vm.Value

func configure(options ...option) vm.Builtin {
	return func(s *vm.State) int {
		s.CheckArg(s.Top() <= len(options), len(options)+1, "found too many arguments")
		s.SetTop(len(options))
		for i, option := range options {
			s.Push(option(s, i+1))
		}
		return len(options)
	}
}

func rangeOption(setting *int, least, most int) option {
	return func(s *vm.State, i int) vm.Value {
		n := s.OptInt(i, *setting)
		if n < least || n > most {
			s.ArgError(1, fmt.Sprintf("expected integer between %d and %d", least, most))
		}
		*setting = n
		return vm.Number(n)
	}
}

func switchOption(setting *int, more ...string) option {
	names := append([]string{"off", "on"}, more...)
	return func(s *vm.State, i int) vm.Value {
		switch s.Arg(i) {
		case vm.Nil:
		case vm.Bool(false):
			*setting = off
		case vm.Bool(true):
			*setting = on
		default:
			*setting = s.CheckOption(i, names...)
		}
		if *setting > on {
			return vm.String(names[*setting])
		}
		return vm.Bool(*setting == on)
	}
}
