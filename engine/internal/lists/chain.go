package lists

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

const (
	// chunkBytes bounds a chunk of several elements, and so the bytes that a
	// push or a pop moves.
	chunkBytes = 4096
	// minRingSlots is the size below which a ring does not shrink.
	minRingSlots = 4
)

// tally measures some elements.
type tally struct {
	count  int
	bytes  int // in packs
	weight int // in a Redis listpack, which is what the size limit counts
}

func (t *tally) add(u tally) { *t = tally{t.count + u.count, t.bytes + u.bytes, t.weight + u.weight} }

func (t *tally) sub(u tally) { t.add(tally{-u.count, -u.bytes, -u.weight}) }

// chunk is a run of neighbouring elements.
type chunk struct {
	pack.Pack
	weight int
	// shared says that a clone may hold the same bytes. Clone sets it while a
	// snapshot reads, so readers must not copy a chunk.
	shared bool
}

func (ch *chunk) tally() tally { return tally{ch.Len(), ch.End(), ch.weight} }

func (ch *chunk) edge(at side) int {
	if at == left {
		return 0
	}
	return ch.End()
}

func (ch *chunk) fits(elem []byte, limit int) bool { return ch.End()+pack.Cost(len(elem)) <= limit }

func (ch *chunk) unshare() {
	if ch.shared {
		ch.Pack, ch.shared = ch.Clone(), false
	}
}

// fillFrom appends the element of other at off, and those after it while ch stays
// within limit. It returns the offset of the first that it left.
func (ch *chunk) fillFrom(other *chunk, off, limit int) (end int) {
	n, room := 0, limit-ch.End()
	for end = off; end < other.End(); n++ {
		elem, next := other.At(end)
		if n > 0 && next-off > room {
			break
		}
		ch.weight += lpsize.Entry(elem)
		end = next
	}
	ch.unshare()
	ch.AppendRun(&other.Pack, off, end, n)
	return end
}

func (ch *chunk) splice(off, n int, elems ...[]byte) {
	ch.unshare()
	for at, i := off, 0; i < n; i++ {
		var old []byte
		old, at = ch.At(at)
		ch.weight -= lpsize.Entry(old)
	}
	for _, elem := range elems {
		ch.weight += lpsize.Entry(elem)
	}
	ch.Splice(off, n, elems...)
}

// chain is a double-ended queue of chunks.
type chain struct {
	ring     []chunk // its length is a power of two; unused slots are zero
	first, n int
}

func newChain() *chain { return &chain{ring: make([]chunk, minRingSlots)} }

func (c *chain) slot(i int) int { return (c.first + i) & (len(c.ring) - 1) }

func (c *chain) at(i int) *chunk { return &c.ring[c.slot(i)] }

// skip passes the whole chunks among n elements from one side. It returns the
// next chunk, which exists, and how many of the n are in it.
func (c *chain) skip(from side, n int) (i, rest int) {
	step := 1
	if from == right {
		i, step = c.n-1, -1
	}
	for ; n >= c.at(i).Len(); i += step {
		n -= c.at(i).Len()
	}
	return i, n
}

func (c *chain) clone() *chain {
	for i := range c.n {
		c.at(i).shared = true
	}
	return &chain{slices.Clone(c.ring), c.first, c.n}
}

// extend adds an empty chunk at one side and returns its index.
func (c *chain) extend(to side) int {
	i := nth(to, 0, c.n+1)
	c.replace(i, i, chunk{})
	return i
}

// replace puts chunks in place of those from lo up to hi, moving the neighbours
// on the side that has fewer.
func (c *chain) replace(lo, hi int, chunks ...chunk) {
	grow := len(chunks) - (hi - lo)
	for c.n+grow > len(c.ring) {
		c.resize(2 * len(c.ring))
	}
	for i := lo; i < hi; i++ {
		*c.at(i) = chunk{}
	}
	if lo < c.n-hi {
		c.shift(0, lo, -grow)
		c.first = (c.first - grow) & (len(c.ring) - 1)
	} else {
		c.shift(hi, c.n, grow)
	}
	c.n += grow
	for i, ch := range chunks {
		*c.at(lo + i) = ch
	}
	for len(c.ring) > minRingSlots && c.n < len(c.ring)/4 {
		c.resize(len(c.ring) / 2)
	}
}

// shift moves the chunks from lo up to hi by some slots, into unused ones.
func (c *chain) shift(lo, hi, by int) {
	if by == 0 {
		return
	}
	// Runs that wrap around the ring neither before nor after the move, the leading one first.
	for end := hi; by > 0 && end > lo; {
		from, to := c.slot(end-1)+1, c.slot(end-1+by)+1
		n := min(end-lo, from, to)
		end -= copy(c.ring[to-n:to], c.ring[from-n:from])
	}
	for start := lo; by < 0 && start < hi; {
		from, to := c.slot(start), c.slot(start+by)
		start += copy(c.ring[to:], c.ring[from:min(from+hi-start, len(c.ring))])
	}
	for n := range min(max(by, -by), hi-lo) {
		*c.at(lo + nth(side(by < 0), n, hi-lo)) = chunk{}
	}
}

func (c *chain) resize(slots int) {
	ring := make([]chunk, slots)
	for i := range c.n {
		ring[i] = *c.at(i)
	}
	c.ring, c.first = ring, 0
}

// rebalance drops the empty chunks from lo up to hi, splits the overfull and
// joins small neighbours. It fills chunks only by half, so that the next insert
// does not split one again.
func (c *chain) rebalance(lo, hi int) {
	const fill = chunkBytes / 2
	out := make([]chunk, 0, 4)
	for i := lo; i < hi; i++ {
		ch := c.at(i)
		overfull := ch.End() > chunkBytes && ch.Len() > 1
		joins := len(out) > 0 && out[len(out)-1].End()+ch.End() <= fill
		if ch.Len() > 0 && !overfull && !joins {
			out = append(out, *ch)
			continue
		}
		for off := 0; off < ch.End(); {
			elem, _ := ch.At(off)
			if len(out) == 0 || !out[len(out)-1].fits(elem, fill) {
				out = append(out, chunk{})
			}
			off = out[len(out)-1].fillFrom(ch, off, fill)
		}
	}
	c.replace(lo, hi, out...)
}
