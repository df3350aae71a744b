// Package dict is the hash table behind the keyspace and every large collection.
//
// It is an extendible hash table: the top bits of a key's hash pick a page, and
// each page is sorted by (hash, key). Iteration is therefore in hash order at
// any table size, so two tables with one seed and the same keys cannot be told
// apart, whatever their history. The table grows and shrinks a page at a time.
//
// Any number of goroutines may read a table while none writes it. A clone
// shares pages with its source until either side writes to them, so one may be
// read while the other is written.
package dict

import (
	"slices"

	"github.com/zeebo/xxh3"
)

// Table maps byte strings to values of type V.
type Table[V any] struct {
	seed    uint64
	dir     []*page[V] // 1<<depth slots; a page of lower depth fills several
	depth   uint8
	deepest int // pages whose depth equals the directory's
	count   int
	owner   *owner

	gatherer Gatherer[V]
	gathers  bool
}

// owner marks the pages a table may write in place. It has a size so that each
// has its own address.
type owner struct{ _ byte }

// New returns an empty table that hashes with seed.
func New[V any](seed uint64) *Table[V] {
	o := new(owner)
	return &Table[V]{seed: seed, dir: []*page[V]{{owner: o}}, deepest: 1, owner: o}
}

// Len returns the number of keys.
func (t *Table[V]) Len() int { return t.count }

// Clone returns an independent table at the cost of copying the directory. It
// counts as a write to t, except that t's readers may go on.
func (t *Table[V]) Clone() *Table[V] {
	c := *t
	c.dir = slices.Clone(t.dir)
	c.owner, t.owner = new(owner), new(owner)
	c.gatherer, c.gathers = nil, false // the room in the blocks stays t's
	return &c
}

// Get returns the value at key.
func (t *Table[V]) Get(key []byte) (V, bool) {
	_, v, ok := t.GetItem(key)
	return v, ok
}

// GetItem is Get that also returns the table's own copy of the key, for
// indexes that want to share it.
func (t *Table[V]) GetItem(key []byte) (stored string, v V, ok bool) {
	h := t.hash(key)
	p := t.dir[t.slot(h)]
	if i, found := p.find(h, key); found {
		return p.items[i].key, p.items[i].value, true
	}
	return "", v, false
}

// Set stores v at key, which it copies, and reports whether the key is new.
func (t *Table[V]) Set(key []byte, v V) bool {
	_, slot, added := t.Upsert(key)
	*slot = v
	return added
}

// Upsert finds key, adding it with a zero value if need be. It returns the
// table's copy of the key and a pointer that is good until the next write.
func (t *Table[V]) Upsert(key []byte) (stored string, v *V, added bool) {
	h := t.hash(key)
	p := t.writable(h)
	i, found := p.find(h, key)
	if !found {
		for len(p.items) >= pageItems && t.split(h) {
			p = t.dir[t.slot(h)]
			i, _ = p.find(h, key)
		}
		p.insert(i, h, string(key))
		t.countNewKey()
	}
	return p.items[i].key, &p.items[i].value, !found
}

// Delete removes key and returns the value it had.
func (t *Table[V]) Delete(key []byte) (old V, ok bool) {
	h := t.hash(key)
	i, found := t.dir[t.slot(h)].find(h, key)
	if !found {
		return old, false
	}
	p := t.writable(h)
	old = p.items[i].value
	p.remove(i)
	t.count--
	for t.merge(h) {
	}
	return old, true
}

func (t *Table[V]) hash(key []byte) uint32 { return uint32(xxh3.HashSeed(key, t.seed) >> 32) }

func (t *Table[V]) hashString(key string) uint32 {
	return uint32(xxh3.HashStringSeed(key, t.seed) >> 32)
}

func (t *Table[V]) slot(h uint32) int { return int(uint64(h) >> (32 - t.depth)) }

// span returns the directory slots filled by a page of that depth holding h.
func (t *Table[V]) span(h uint32, depth uint8) (first, n int) {
	n = 1 << (t.depth - depth)
	return t.slot(h) &^ (n - 1), n
}

func (t *Table[V]) install(h uint32, p *page[V]) {
	first, n := t.span(h, p.depth)
	for i := range n {
		t.dir[first+i] = p
	}
}

func (t *Table[V]) writable(h uint32) *page[V] {
	p := t.dir[t.slot(h)]
	if p.owner != t.owner {
		shared := p
		p = newPage(t.owner, p.depth, p.hashes, p.items)
		p.block, p.dead = shared.block, shared.dead
		t.install(h, p)
	}
	return p
}

// split halves the page holding h. It declines when that would double a
// directory already far larger than the table, which only colliding hashes ask for.
func (t *Table[V]) split(h uint32) bool {
	p := t.dir[t.slot(h)]
	if p.depth == t.depth {
		if len(t.dir) > maxSlotsPerKey*t.count || t.depth == 32 {
			return false
		}
		dir := make([]*page[V], 2*len(t.dir))
		for i := range dir {
			dir[i] = t.dir[i/2]
		}
		t.dir, t.depth, t.deepest = dir, t.depth+1, 0
	}
	bit := uint32(1) << (31 - p.depth)
	mid := p.seek((h | bit) &^ (bit - 1))
	t.install(h&^bit, t.gather(newPage(t.owner, p.depth+1, p.hashes[:mid], p.items[:mid]), true))
	t.install(h|bit, t.gather(newPage(t.owner, p.depth+1, p.hashes[mid:], p.items[mid:]), true))
	if p.depth+1 == t.depth {
		t.deepest += 2
	}
	return true
}

// merge joins the page holding h with its sibling if both are nearly empty.
func (t *Table[V]) merge(h uint32) bool {
	p := t.dir[t.slot(h)]
	if p.depth == 0 || len(p.items) > mergeItems {
		return false
	}
	bit := uint32(1) << (32 - p.depth)
	low, high := t.dir[t.slot(h&^bit)], t.dir[t.slot(h|bit)]
	if low.depth != high.depth || len(low.items)+len(high.items) > mergeItems {
		return false
	}
	t.install(h, t.gather(newPage(t.owner, p.depth-1,
		slices.Concat(low.hashes, high.hashes), slices.Concat(low.items, high.items)), false))
	if p.depth == t.depth {
		t.deepest -= 2
	}
	if t.deepest == 0 {
		dir := make([]*page[V], len(t.dir)/2)
		t.depth--
		for i := range dir {
			if dir[i] = t.dir[2*i]; dir[i].depth == t.depth {
				t.deepest++
			}
		}
		t.dir = dir
	}
	return true
}
