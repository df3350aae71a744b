package sets

import (
	"encoding/binary"
	"slices"
	"sort"
)

// intset is a sorted array of integers, each as wide as the widest needs. It
// narrows as well as widens, so that its size follows from its contents.
type intset struct {
	buf   []byte
	shift uint8 // an element takes 1<<shift bytes
}

func shiftFor(n int64) uint8 {
	switch n {
	case int64(int8(n)):
		return 0
	case int64(int16(n)):
		return 1
	case int64(int32(n)):
		return 2
	}
	return 3
}

func (s *intset) len() int { return len(s.buf) >> s.shift }

func (s *intset) at(i int) int64 {
	b := s.buf[i<<s.shift:]
	switch s.shift {
	case 0:
		return int64(int8(b[0]))
	case 1:
		return int64(int16(binary.LittleEndian.Uint16(b)))
	case 2:
		return int64(int32(binary.LittleEndian.Uint32(b)))
	}
	return int64(binary.LittleEndian.Uint64(b))
}

// find returns where n is, or where it belongs.
func (s *intset) find(n int64) (int, bool) {
	i := sort.Search(s.len(), func(i int) bool { return s.at(i) >= n })
	return i, i < s.len() && s.at(i) == n
}

func (s *intset) add(n int64) bool {
	i, found := s.find(n)
	if found {
		return false
	}
	if shift := shiftFor(n); shift > s.shift {
		s.repack(shift)
	}
	if s.len() == cap(s.buf)>>s.shift {
		s.repack(s.shift)
	}
	s.insert(i, n)
	return true
}

func (s *intset) insert(i int, n int64) {
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], uint64(n))
	s.buf = slices.Insert(s.buf, i<<s.shift, b[:1<<s.shift]...)
}

func (s *intset) remove(n int64) bool {
	i, found := s.find(n)
	if !found {
		return false
	}
	s.buf = slices.Delete(s.buf, i<<s.shift, (i+1)<<s.shift)
	if s.len() == 0 {
		*s = intset{}
		return true
	}
	shift := max(shiftFor(s.at(0)), shiftFor(s.at(s.len()-1)))
	if shift != s.shift || len(s.buf) < cap(s.buf)/4 {
		s.repack(shift)
	}
	return true
}

// repack moves the elements to a new buffer with a little room to grow.
func (s *intset) repack(shift uint8) {
	old, n := *s, s.len()
	*s = intset{slices.Grow([]byte(nil), (n+n/8+1)<<shift), shift}
	for i := range n {
		s.insert(i, old.at(i))
	}
}
