package dict

import "slices"

const (
	pageItems  = 64 // a page splits at this size
	mergeItems = 24 // siblings merge at this size, together
	growItems  = 8  // pages grow by this much: doubling would waste a third of the table

	// maxSlotsPerKey bounds the directory. It is generous because keys that arrive
	// in hash order, as from a snapshot, need the final depth from the start.
	maxSlotsPerKey = 256
)

type item[V any] struct {
	key   string
	value V
}

// page holds the keys whose hashes share their top depth bits.
type page[V any] struct {
	owner  *owner
	depth  uint8
	dead   int32 // bytes of block
	hashes []uint32
	items  []item[V]
	block  []byte // see Gatherer
}

func newPage[V any](o *owner, depth uint8, hashes []uint32, items []item[V]) *page[V] {
	return &page[V]{owner: o, depth: depth, hashes: withRoom(hashes), items: withRoom(items)}
}

func withRoom[T any](s []T) []T {
	return append(make([]T, 0, len(s)+min(len(s)+1, growItems)), s...)
}

// guess returns about where h belongs. Hashes are uniform, so the bits after the
// shared ones predict it to within a few places.
func (p *page[V]) guess(h uint32) int { return int(uint64(h<<p.depth) * uint64(len(p.hashes)) >> 32) }

// seek returns the position of the first hash not below h.
func (p *page[V]) seek(h uint32) int {
	i := p.guess(h)
	for i > 0 && p.hashes[i-1] >= h {
		i--
	}
	for i < len(p.hashes) && p.hashes[i] < h {
		i++
	}
	return i
}

// find returns where key is, or where it belongs.
func (p *page[V]) find(h uint32, key []byte) (int, bool) {
	i := p.seek(h)
	for ; i < len(p.hashes) && p.hashes[i] == h; i++ {
		if p.items[i].key == string(key) {
			return i, true
		}
		if p.items[i].key > string(key) {
			break
		}
	}
	return i, false
}

func (p *page[V]) insert(i int, h uint32, key string) {
	if len(p.items) == cap(p.items) {
		p.hashes, p.items = withRoom(p.hashes), withRoom(p.items)
	}
	p.hashes = slices.Insert(p.hashes, i, h)
	p.items = slices.Insert(p.items, i, item[V]{key: key})
}

func (p *page[V]) remove(i int) {
	p.hashes = slices.Delete(p.hashes, i, i+1)
	p.items = slices.Delete(p.items, i, i+1)
}
