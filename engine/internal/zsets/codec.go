package zsets

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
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
	return nocopy.Bytes(noteLarge), false
}

// decode sorts the members and finds duplicates in O(n log n), however large a
// pack the settings allowed.
func decode(d core.Decoding) core.Value {
	var entries []entry
	longest, nameBytes := 0, int64(0)
	packs := func() bool {
		return d.Exact && len(d.Note) == 0 || !d.Exact && limitsOf(d.State).staysPacked(len(entries), longest)
	}
	d.Track(func() int64 {
		if packs() {
			return nameBytes + int64(len(entries))*scoreBytes
		}
		return nameBytes + int64(len(entries))*indexedMemberBytes
	})
	d.SortedSet(d.Type, func(name []byte, score float64) {
		if len(entries) == cap(entries) { // append would grow by a quarter
			entries = slices.Grow(entries, max(len(entries), minNodeEntries))
		}
		entries, longest = append(entries, entry{score, string(name)}), max(longest, len(name))
		nameBytes += int64(len(name))
	})
	switch {
	case len(entries) == 0:
		d.Fail(errors.New("empty sorted set"))
	case len(d.Note) > 0 && string(d.Note) != noteLarge:
		d.Fail(errors.New("unknown note on sorted set"))
	}
	if d.Err() != nil {
		return &Set{}
	}
	// The sort takes one pass over either order that files have.
	slices.SortFunc(entries, func(a, b entry) int { return compare(a.member(), b.member()) })
	s, distinct := &Set{}, 0
	if packs() {
		s.small = packAll(entries)
		slices.SortFunc(entries, func(a, b entry) int { return strings.Compare(a.name, b.name) })
		distinct = len(slices.CompactFunc(entries, func(a, b entry) bool { return a.name == b.name }))
	} else {
		s.large = indexAll(d.State.Seed(), entries)
		distinct = s.large.scores.Len()
	}
	if distinct < len(entries) {
		d.Fail(errors.New("duplicate member in sorted set"))
	}
	return s
}
