package zsets

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// noteLarge is the note of a set in the large representation.
const noteLarge = "\x01"

func kind() core.Kind {
	return core.Kind{
		Types:  []rdb.Type{rdb.TypeZSet, rdb.TypeZSet2, rdb.TypeZSetZiplist, rdb.TypeZSetListpack},
		Decode: decode,
	}
}

// RDBType implements core.Value.
func (*Set) RDBType() rdb.Type { return rdb.TypeZSet2 }

// Encode implements core.Value. The highest score comes first, which is the
// order that Redis loads fastest.
func (s *Set) Encode(w *rdb.Writer) {
	w.Len(uint64(s.Len()))
	for name, score := range s.Slice(0, s.Len(), true) {
		w.Bytes(name)
		w.Double(score)
	}
}

// Note implements core.Noted.
func (s *Set) Note() (note []byte, essential bool) {
	if s.large == nil {
		return nil, false
	}
	return core.View(noteLarge), false
}

// decode goes through the large representation, which sorts and finds
// duplicates in O(n log n) however large a pack the settings allowed.
func decode(d core.Decoding) core.Value {
	s, longest := &Set{large: newIndexed(d.State.Seed())}, 0
	d.SortedSet(d.Type, func(name []byte, score float64) {
		longest = max(longest, len(name))
		if !s.large.put(Member{name, score}) {
			d.Fail(errors.New("duplicate member in sorted set"))
		}
	})
	switch {
	case s.Len() == 0:
		d.Fail(errors.New("empty sorted set"))
	case len(d.Note) > 0 && string(d.Note) != noteLarge:
		d.Fail(errors.New("unknown note on sorted set"))
	case d.Exact && len(d.Note) == 0, !d.Exact && staysPacked(d.State, s.Len(), longest):
		small := &Set{}
		for name, score := range s.All() {
			small.small.insertAt(small.small.End(), Member{name, score})
		}
		return small
	}
	return s
}
