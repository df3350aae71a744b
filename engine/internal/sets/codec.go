package sets

import (
	"errors"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A set's note names its encoding. Without one, it is an intset if its first
// member is an integer, and a listpack otherwise.
const (
	noteHashtable = "h"
	noteListpack  = "l"
)

// RDBType implements core.Value.
func (*Set) RDBType() rdb.Type { return rdb.TypeSet }

// Encode implements core.Value.
func (s *Set) Encode(w *rdb.Writer) {
	w.Len(uint64(s.Len()))
	for member := range s.each {
		w.Bytes(member)
	}
}

// Note implements core.Noted.
func (s *Set) Note() (note []byte, essential bool) {
	switch s.encoding {
	case asHashtable:
		return []byte(noteHashtable), false
	case asListpack:
		first, _ := s.packed.At(0)
		if _, ok := num.ParseInt(first); ok {
			return []byte(noteListpack), false
		}
	}
	return nil, false
}

func decode(d core.Decoding) core.Value {
	s, lim := &Set{}, limitsOf(d.State)
	if d.Type == rdb.TypeSetListpack {
		s.encoding = asListpack
	}
	if d.Exact {
		lim = limits{math.MaxInt64, math.MaxInt64, math.MaxInt64, lim.seed}
		switch string(d.Note) {
		case "":
		case noteListpack:
			s.convert(asListpack, lim)
		case noteHashtable:
			s.convert(asHashtable, lim)
		default:
			d.Fail(errors.New("unknown note on a set"))
		}
	}
	d.Track(s.Size)
	d.Set(d.Type, func(member []byte) {
		// Adding searches a listpack, and moves the members of an intset.
		d.Visit(int64(s.packed.Len()/4 + (s.packed.End()+len(s.ints.buf))/512))
		if !s.add(member, lim) {
			d.Fail(errors.New("duplicate set member"))
		}
	})
	if s.Len() == 0 {
		d.Fail(errors.New("empty set"))
	}
	return s
}
