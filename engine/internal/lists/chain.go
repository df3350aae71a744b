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

func (ch *chunk) splice(off, n int, elems ...[]byte) {
	if ch.shared {
		ch.Pack, ch.shared = ch.Clone(), false
	}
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

func (c *chain) at(i int) *chunk { return &c.ring[(c.first+i)&(len(c.ring)-1)] }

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
	for n := 0; by != 0 && n < hi-lo; n++ {
		i := lo + nth(side(by > 0), n, hi-lo)
		*c.at(i + by), *c.at(i) = *c.at(i), chunk{}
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
		for _, elem := range ch.All() {
			if len(out) == 0 || !out[len(out)-1].fits(elem, fill) {
				out = append(out, chunk{})
			}
			last := &out[len(out)-1]
			last.splice(last.End(), 0, elem)
		}
	}
	c.replace(lo, hi, out...)
}
