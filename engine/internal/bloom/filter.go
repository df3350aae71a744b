package bloom

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// filter is a chain of plain Bloom filters, its layers. Items go into the last
// one, and when that holds its capacity a larger one is added.
//
// A layer sets k bits per item, and is sized to be half ones at capacity, so it
// errs at a rate of 2^-k. Each layer has a k one above the one before, and the
// rates of any number of them sum to less than twice the first. Rounding the
// rate down to a power of two costs at most 1.44 bits per item, and in return
// sizing takes only integer arithmetic, which every CPU does alike.
//
// A layer's bits are in pages. One is allocated when its first bit is set, and
// shared with clones until it is written again.
type filter struct {
	layers    []layer
	expansion int64 // the ratio of one layer's capacity to the last's; 0 for a single layer
	items     int64
	capacity  int64 // of all layers
	fullBytes int64 // of all layers, were every page allocated
	heapBytes int64
	owner     *owner
}

type layer struct {
	shape
	pages  []page
	filled int // pages that are allocated
}

type page struct {
	bits  []byte // nil while all zeros
	owner *owner
}

// owner marks the pages a filter may write in place. It has a size so that each
// has its own address.
type owner struct{ _ byte }

// Limits of one filter.
const (
	maxCapacity    = 1 << 30 // of the first layer
	maxExpansion   = 1 << 15
	maxFirstProbes = 128 // the bits of an item's hash: no rate below 2^-128 can be met
	maxLayers      = 256 // a lookup visits them all
	maxFilterBytes = 512 << 20
)

const (
	pageBytes = 16 << 10

	filterOverhead = 88
	layerOverhead  = 40
	pageOverhead   = 32
)

// shape is all that a layer's size follows from.
type shape struct {
	capacity int64
	probes   int // bits set per item
}

// firstShape returns the first layer of a filter that errs at most at rate.
func firstShape(capacity int64, rate float64, scales bool) shape {
	_, exp := math.Frexp(rate) // 2^(exp-1) <= rate
	s := shape{capacity, 1 - exp}
	if scales {
		s.probes++ // the other half of the rate is for later layers
	}
	return s
}

// bytes returns the size of the layer, in whole words. Room for one more item
// makes up for the luck that small layers are exposed to.
func (s shape) bytes() int64 {
	const bitsPer1024Probes = 1478 // 1024/ln 2, rounded up
	return ((s.capacity+1)*int64(s.probes)*bitsPer1024Probes/1024/64 + 1) * 8
}

func (s shape) pageCount() int { return int((s.bytes() + pageBytes - 1) / pageBytes) }

func (s shape) pageLen(i int) int { return int(min(pageBytes, s.bytes()-int64(i)*pageBytes)) }

// newFilter returns a filter that still needs its first layer.
func newFilter(expansion int64) *filter {
	return &filter{expansion: expansion, heapBytes: filterOverhead, owner: new(owner)}
}

func (s shape) next(expansion int64) shape { return shape{s.capacity * expansion, s.probes + 1} }

func (f *filter) nextShape() shape { return f.layers[len(f.layers)-1].next(f.expansion) }

// mayFollow reports whether the limits allow the layer after that many, of fullBytes in all.
func (s shape) mayFollow(layers int, fullBytes int64) bool {
	// No layer has fewer bits than items. Checked first, that keeps bytes from overflowing.
	return layers < maxLayers && s.capacity <= maxFilterBytes*8 && fullBytes+s.bytes() <= maxFilterBytes
}

// emptyBytes returns what is accounted to the layer before any bit is set.
func (s shape) emptyBytes() int64 { return layerOverhead + int64(s.pageCount())*pageOverhead }

// grow adds an empty layer, or reports that the limits forbid it.
func (f *filter) grow(s shape) bool {
	if !s.mayFollow(len(f.layers), f.fullBytes) {
		return false
	}
	f.layers = append(f.layers, layer{shape: s, pages: make([]page, s.pageCount())})
	f.capacity += s.capacity
	f.fullBytes += s.bytes()
	f.heapBytes += s.emptyBytes()
	return true
}

// fill gives an empty page of the last layer its bits.
func (f *filter) fill(p *page, bits []byte) {
	*p = page{bits, f.owner}
	f.layers[len(f.layers)-1].filled++
	f.heapBytes += cost.Allocated(len(bits))
}

// prober yields an item's bits in one layer. It draws each from a generator
// seeded by the hash: the usual a+i*b errs too often in small layers.
type prober struct {
	source rand.PCG
	bits   uint64
}

func (f *filter) prober(h xxh3.Uint128, layer int) prober {
	p := prober{bits: uint64(f.layers[layer].bytes()) * 8}
	p.source.Seed(h.Hi, h.Lo+uint64(layer))
	return p
}

func (p *prober) next() (page, offset int, mask byte) {
	bit, _ := bits.Mul64(p.source.Uint64(), p.bits)
	return int(bit / 8 / pageBytes), int(bit / 8 % pageBytes), 1 << (bit % 8)
}

// hash takes no secret seed, so that a dumped filter works in another cluster.
func hash(item []byte) xxh3.Uint128 { return xxh3.Hash128(item) }

// has reports whether the item with hash h may have been added.
func (f *filter) has(h xxh3.Uint128) bool {
	for i := len(f.layers) - 1; i >= 0; i-- {
		if f.layerHas(i, h) {
			return true
		}
	}
	return false
}

func (f *filter) layerHas(i int, h xxh3.Uint128) bool {
	l, probe := &f.layers[i], f.prober(h, i)
	for range l.probes {
		at, offset, mask := probe.next()
		if bits := l.pages[at].bits; bits == nil || bits[offset]&mask == 0 {
			return false
		}
	}
	return true
}

const (
	errFull     core.Error = "ERR non scaling filter is full"
	errNoGrowth core.Error = "ERR problem inserting into filter"
)

// add records the item with hash h, and reports whether it was new.
func (f *filter) add(h xxh3.Uint128) (bool, error) {
	switch {
	case f.has(h):
		return false, nil
	case f.items < f.capacity:
	case f.expansion == 0:
		return false, errFull
	case !f.grow(f.nextShape()):
		return false, errNoGrowth
	}
	last := len(f.layers) - 1
	l, probe := &f.layers[last], f.prober(h, last)
	for range l.probes {
		at, offset, mask := probe.next()
		p := &l.pages[at]
		if p.bits == nil {
			f.fill(p, make([]byte, l.pageLen(at)))
		} else if p.owner != f.owner {
			*p = page{slices.Clone(p.bits), f.owner}
		}
		p.bits[offset] |= mask
	}
	f.items++
	return true, nil
}

// Type implements core.Value.
func (*filter) Type() string { return "MBbloom--" }

// Encoding implements core.Value.
func (*filter) Encoding() string { return "raw" }

// Size implements core.Value. Bits are never cleared, so which pages are
// allocated follows from the contents.
func (f *filter) Size() int64 { return f.heapBytes }

// Clone implements core.Value. Only the last layer is ever written again.
func (f *filter) Clone() core.Value {
	c := *f
	c.layers = slices.Clone(f.layers)
	last := &c.layers[len(c.layers)-1]
	last.pages = slices.Clone(last.pages)
	c.owner, f.owner = new(owner), new(owner)
	return &c
}
