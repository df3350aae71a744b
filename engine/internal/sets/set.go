// Package sets holds the set type and its commands.
//
// A set has one of three encodings, and moves only towards the later ones while
// members are added: intset, a sorted array of integers; listpack, the members
// in one byte slice in order of arrival; hashtable, a dict.Table in hash order.
//
// A set copies the members it is given. Those it hands out are for reading, and
// good until its next write. Reading changes nothing, and nothing is locked.
package sets

import (
	"bytes"
	"iter"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
)

type encoding uint8

const (
	asIntset encoding = iota
	asListpack
	asHashtable
)

// Set is a set of byte strings. The zero value is an empty intset.
type Set struct {
	encoding    encoding
	ints        intset
	packed      pack.Pack
	table       *dict.Table[struct{}]
	memberBytes int64 // allocated for the table's keys
}

// limits says when a set outgrows its encoding, and seeds the table it then gets.
type limits struct {
	intsetEntries, packEntries, packValue int64
	seed                                  uint64
}

// maxPackBytes bounds a listpack whatever the settings are.
const maxPackBytes = 1 << 30

// newSet returns an empty set suited to n members, of which first is one.
func newSet(first []byte, n int, lim limits) *Set {
	s := &Set{encoding: asListpack}
	if _, ok := num.ParseInt(first); ok && int64(n) <= lim.intsetEntries {
		s.encoding = asIntset
	}
	s.expect(n, lim)
	return s
}

// Len returns the number of members.
func (s *Set) Len() int {
	switch s.encoding {
	case asIntset:
		return s.ints.len()
	case asListpack:
		return s.packed.Len()
	}
	return s.table.Len()
}

// Has reports whether member is in the set.
func (s *Set) Has(member []byte) (found bool) {
	switch s.encoding {
	case asIntset:
		if n, ok := num.ParseInt(member); ok {
			_, found = s.ints.find(n)
		}
	case asListpack:
		_, found = s.offset(member)
	default:
		_, found = s.table.Get(member)
	}
	return found
}

func (s *Set) offset(member []byte) (int, bool) {
	for off, m := range s.packed.All() {
		if bytes.Equal(m, member) {
			return off, true
		}
	}
	return 0, false
}

// All iterates over the members. Each is good until the set is next written.
func (s *Set) All() iter.Seq[[]byte] { return s.each }

func (s *Set) each(yield func([]byte) bool) {
	switch s.encoding {
	case asIntset:
		const maxTextBytes = 4 << 10 // a large intset is spelled a piece at a time
		var text []byte
		for i := range s.ints.len() {
			if cap(text)-len(text) < maxIntBytes {
				text = make([]byte, 0, min(3*len(s.ints.buf)+maxIntBytes, maxTextBytes))
			}
			start := len(text)
			if text = strconv.AppendInt(text, s.ints.at(i), 10); !yield(slices.Clip(text[start:])) {
				return
			}
		}
	case asListpack:
		for _, member := range s.packed.All() {
			if !yield(member) {
				return
			}
		}
	default:
		for member := range s.table.All() {
			if !yield(nocopy.Bytes(member)) {
				return
			}
		}
	}
}

// source offers a set that is not empty for sampling.
func (s *Set) source() sample.Source[struct{}] {
	src := sample.Source[struct{}]{Len: s.Len(), All: func(yield func([]byte, struct{}) bool) {
		s.each(func(member []byte) bool { return yield(member, struct{}{}) })
	}}
	if s.encoding != asListpack {
		src.Draw = func(r *rand.Rand) ([]byte, struct{}) { return s.random(r), struct{}{} }
	}
	return src
}

// random returns a member of a set that is not empty.
func (s *Set) random(r *rand.Rand) []byte {
	switch s.encoding {
	case asIntset:
		return strconv.AppendInt(nil, s.ints.at(r.IntN(s.Len())), 10)
	case asListpack:
		member, _ := s.packed.At(s.packed.Offset(r.IntN(s.Len())))
		return member
	}
	member, _ := s.table.Random(r)
	return nocopy.Bytes(member)
}

// expect moves to a table at once if n members at a time would not fit.
func (s *Set) expect(n int, lim limits) {
	if s.tooMany(n, lim) {
		s.convert(asHashtable, lim)
	}
}

func (s *Set) tooMany(n int, lim limits) bool {
	return s.encoding == asIntset && int64(n) > lim.intsetEntries || s.encoding == asListpack && int64(n) > lim.packEntries
}

// add reports whether member is new.
func (s *Set) add(member []byte, lim limits) bool {
	if s.encoding == asHashtable {
		return s.insert(member)
	}
	if n, ok := num.ParseInt(member); ok && s.encoding == asIntset {
		if !s.ints.add(n) {
			return false
		}
		s.expect(s.Len(), lim)
		return true
	}
	if s.Has(member) {
		return false
	}
	if !s.packable(member, lim) {
		s.convert(asHashtable, lim)
	} else if s.encoding == asIntset {
		s.convert(asListpack, lim)
	}
	return s.insert(member)
}

// packable reports whether a listpack could hold the members and one more.
func (s *Set) packable(member []byte, lim limits) bool {
	longest := len(member)
	if n := s.ints.len(); n > 0 {
		longest = max(longest, digits(s.ints.at(0)), digits(s.ints.at(n-1)))
	}
	return int64(s.Len()) < lim.packEntries && int64(longest) <= lim.packValue &&
		s.packed.End()+len(member) <= maxPackBytes
}

func digits(n int64) int {
	var scratch [20]byte
	return len(strconv.AppendInt(scratch[:0], n, 10))
}

// insert adds a member that suits the encoding. Only a table notices duplicates.
func (s *Set) insert(member []byte) bool {
	switch s.encoding {
	case asIntset:
		n, _ := num.ParseInt(member)
		s.ints.add(n)
	case asListpack:
		s.packed.Append(member)
	default:
		if !s.table.Set(member, struct{}{}) {
			return false
		}
		s.memberBytes += cost.Allocated(len(member))
	}
	return true
}

// convert changes to an encoding that can hold the members.
func (s *Set) convert(to encoding, lim limits) {
	converted := Set{encoding: to}
	if to == asHashtable {
		converted.table = dict.New[struct{}](lim.seed)
	}
	for member := range s.each {
		converted.insert(member)
	}
	*s = converted
}

// remove reports whether member was there.
func (s *Set) remove(member []byte) bool {
	switch s.encoding {
	case asIntset:
		n, ok := num.ParseInt(member)
		return ok && s.ints.remove(n)
	case asListpack:
		off, found := s.offset(member)
		if found {
			s.packed.Splice(off, 1)
		}
		return found
	}
	_, found := s.table.Delete(member)
	if found {
		s.memberBytes -= cost.Allocated(len(member))
	}
	return found
}

// Type implements core.Value.
func (*Set) Type() string { return "set" }

// Encoding implements core.Value.
func (s *Set) Encoding() string { return [...]string{"intset", "listpack", "hashtable"}[s.encoding] }

// Bytes accounted beside the members' own.
const (
	setBytes   = 96
	tableBytes = 144
	slotBytes  = 34
)

// Size implements core.Value.
func (s *Set) Size() int64 {
	if s.encoding == asHashtable {
		return setBytes + tableBytes + int64(s.Len())*slotBytes + s.memberBytes
	}
	return setBytes + cost.Allocated(len(s.ints.buf)+s.packed.End())
}

// Clone implements core.Value.
func (s *Set) Clone() core.Value {
	c := *s
	c.ints.buf, c.packed = slices.Clone(s.ints.buf), s.packed.Clone()
	if s.table != nil {
		c.table = s.table.Clone()
	}
	return &c
}
