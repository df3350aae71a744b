// Package lists holds the list type and its commands.
//
// A small list ("listpack") is one pack. A large one ("quicklist") is a ring of
// packs of a few kilobytes each, so work at either end touches one of them, and
// a clone shares them all until they are written. Where chunks begin and end
// depends on a list's history and is not in a snapshot: nothing observable may
// depend on it.
//
// Elements are copied in. Those handed out alias the list, and are good until it
// next changes. Nothing is locked, and reading changes nothing.
package lists

import (
	"bytes"
	"iter"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

const typeName = "list"

// List is the value of a list key.
type List struct {
	small chunk  // the elements, unless there is a chain
	chain *chain // has no empty chunks
	total tally
}

// side is an end of a list.
type side bool

const (
	left  side = false
	right side = true
)

// Build returns a list of copies of elems, in the encoding that the settings
// call for. An empty one must not be stored.
func Build(s *core.State, elems iter.Seq[[]byte]) *List {
	l, lim := new(List), limitOf(s)
	for elem := range elems {
		l.load(elem, lim)
	}
	return l
}

// Len returns the number of elements.
func (l *List) Len() int { return l.total.count }

// All iterates over the elements, first to last.
func (l *List) All() iter.Seq[[]byte] { return l.walk(left, 0) }

// Type implements core.Value.
func (*List) Type() string { return typeName }

// Encoding implements core.Value.
func (l *List) Encoding() string {
	if l.chain == nil {
		return "listpack"
	}
	return "quicklist"
}

// Size implements core.Value.
func (l *List) Size() int64 { return sizeOf(l.total.bytes, l.chain != nil) }

// sizeOf returns the Size of a list whose elements take that many bytes in packs.
func sizeOf(bytes int, large bool) int64 {
	const listBytes, chainBytes = 80, 240
	if !large {
		return listBytes + cost.Allocated(bytes)
	}
	// A chunk's slot in the ring and its spare room add about a sixteenth.
	return listBytes + chainBytes + cost.Allocated(bytes+bytes/16)
}

// Clone implements core.Value.
func (l *List) Clone() core.Value {
	if l.chain != nil {
		return &List{chain: l.chain.clone(), total: l.total}
	}
	return &List{small: chunk{Pack: l.small.Clone(), weight: l.small.weight}, total: l.total}
}

func (l *List) chunks() int {
	if l.chain == nil {
		return 1
	}
	return l.chain.n
}

func (l *List) chunk(i int) *chunk {
	if l.chain == nil {
		return &l.small
	}
	return l.chain.at(i)
}

// nth returns the index of the nth of length things, counted from one side.
func nth(from side, n, length int) int {
	if from == left {
		return n
	}
	return length - 1 - n
}

// locate returns the chunk and the offset of the element at index, which exists.
func (l *List) locate(index int) (i, off int) {
	if l.chain == nil {
		return 0, l.small.Offset(index)
	}
	from := side(index > l.Len()/2)
	i, skip := l.chain.skip(from, nth(from, index, l.Len()))
	ch := l.chain.at(i)
	return i, ch.Offset(nth(from, skip, ch.Len()))
}

func (l *List) at(index int) []byte {
	i, off := l.locate(index)
	elem, _ := l.chunk(i).At(off)
	return elem
}

// walk iterates from one side to the other, leaving out the first skip elements.
func (l *List) walk(from side, skip int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if skip >= l.Len() {
			return
		}
		i, off := l.locate(nth(from, skip, l.Len()))
		for ch, rest := l.chunk(i), l.Len()-skip-1; ; rest-- {
			elem, next := ch.At(off)
			switch {
			case !yield(elem) || rest == 0:
				return
			case from == left && next < ch.End():
				off = next
			case from == left:
				i++
				ch, off = l.chunk(i), 0
			case off > 0:
				off = ch.Prev(off)
			default:
				i--
				ch = l.chunk(i)
				off = ch.Prev(ch.End())
			}
		}
	}
}

// splice replaces the n elements at off in chunk i.
func (l *List) splice(i, off, n int, elems ...[]byte) {
	ch := l.chunk(i)
	l.total.sub(ch.tally())
	ch.splice(off, n, elems...)
	l.total.add(ch.tally())
}

// push adds elems at one side, one after the other.
func (l *List) push(to side, elems ...[]byte) {
	if l.chain == nil {
		if to == left && len(elems) > 1 {
			elems = slices.Clone(elems)
			slices.Reverse(elems)
		}
		l.splice(0, l.small.edge(to), 0, elems...)
		return
	}
	for _, elem := range elems {
		i := nth(to, 0, l.chain.n)
		if l.chain.n == 0 || !l.chain.at(i).fits(elem, chunkBytes) {
			i = l.chain.extend(to)
		}
		l.splice(i, l.chain.at(i).edge(to), 0, elem)
	}
}

// drop removes n elements, which exist, from one side.
func (l *List) drop(from side, n int) {
	for n > 0 {
		i := nth(from, 0, l.chunks())
		ch := l.chunk(i)
		if l.chain == nil || n < ch.Len() {
			off := 0
			if from == right {
				off = ch.Offset(ch.Len() - n)
			}
			l.splice(i, off, n)
			return
		}
		n -= ch.Len()
		l.total.sub(ch.tally())
		l.chain.replace(i, i+1)
	}
}

// set replaces the element at off in chunk i.
func (l *List) set(i, off int, elem []byte) {
	l.splice(i, off, 1, elem)
	l.rebalance(i, i+1)
}

// insert puts elem at index, from 0 to Len.
func (l *List) insert(index int, elem []byte) {
	if index == l.Len() {
		l.push(right, elem)
		return
	}
	i, off := l.locate(index)
	if l.chain != nil && l.chunk(i).End() > chunkBytes { // one long element, which need not be copied
		l.chain.replace(i, i, chunk{})
	}
	l.splice(i, off, 0, elem)
	l.rebalance(i, i+1)
}

// remove deletes the first n elements equal to elem from index on. They exist.
func (l *List) remove(index int, elem []byte, n int) {
	first, off := l.locate(index)
	i := first
	for ; n > 0; i, off = i+1, 0 {
		for ch := l.chunk(i); n > 0 && off < ch.End(); {
			run, next := 0, off
			for run < n && next < ch.End() {
				var e []byte
				e, next = ch.At(next)
				if !bytes.Equal(e, elem) {
					break
				}
				run++
			}
			if run == 0 {
				off = next
			} else {
				l.splice(i, off, run)
				n -= run
			}
		}
	}
	l.rebalance(first, i)
}

// rebalance tidies the chunks from lo up to hi after a change inside them.
func (l *List) rebalance(lo, hi int) {
	if l.chain != nil {
		l.chain.rebalance(max(lo-1, 0), min(hi+1, l.chain.n))
	}
}
