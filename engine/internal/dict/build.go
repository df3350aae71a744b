package dict

import (
	"math/bits"
	"slices"
)

const hashSpace = 1 << 32

// Builder fills a new table. While keys come in hash order, as from a snapshot,
// it makes each page once and at its final size. Any other order works too, at
// the speed of Table.Upsert.
type Builder[V any] struct {
	table   *Table[V]
	pages   []*page[V] // finished, in order
	covered uint64     // the first hash beyond them
	pending page[V]    // the keys from there on
	done    bool       // table has all the keys
}

// NewBuilder returns a Builder of an empty table, which must not be used until Table returns it.
func NewBuilder[V any](empty *Table[V]) *Builder[V] { return &Builder[V]{table: empty} }

// Upsert is Table.Upsert.
func (b *Builder[V]) Upsert(key []byte) (stored string, v *V, added bool) {
	if b.done {
		return b.table.Upsert(key)
	}
	return b.upsert(b.table.hash(key), string(key))
}

func (b *Builder[V]) upsert(h uint32, key string) (stored string, v *V, added bool) {
	p := &b.pending
	for !b.done && len(p.items) >= pageItems && h >= p.hashes[len(p.hashes)-1] && uint64(h) > b.covered {
		b.cut(uint64(h))
	}
	if b.done || uint64(h) < b.covered || len(p.items) >= pageItems {
		return b.Table().Upsert([]byte(key))
	}
	i := len(p.items)
	for ; i > 0 && (p.hashes[i-1] > h || p.hashes[i-1] == h && p.items[i-1].key >= key); i-- {
		if it := &p.items[i-1]; p.hashes[i-1] == h && it.key == key {
			return it.key, &it.value, false
		}
	}
	p.hashes, p.items = slices.Insert(p.hashes, i, h), slices.Insert(p.items, i, item[V]{key: key})
	b.table.countNewKey()
	return key, &p.items[i].value, true
}

// cut finishes the widest page that can come next and holds only hashes below end.
func (b *Builder[V]) cut(end uint64) {
	p := &b.pending
	width := min(bits.TrailingZeros64(b.covered), bits.Len64(end-b.covered)-1)
	b.covered += 1 << width
	n := len(p.hashes)
	for n > 0 && uint64(p.hashes[n-1]) >= b.covered {
		n--
	}
	b.pages = append(b.pages, b.table.gather(&page[V]{
		owner: b.table.owner, depth: uint8(32 - width), hashes: slices.Clone(p.hashes[:n]), items: slices.Clone(p.items[:n]),
	}, false))
	p.hashes, p.items = slices.Delete(p.hashes, 0, n), slices.Delete(p.items, 0, n)
}

// Table returns the table, to which any later Upsert goes.
func (b *Builder[V]) Table() *Table[V] {
	t := b.table
	if b.done {
		return t
	}
	for b.covered < hashSpace {
		b.cut(hashSpace)
	}
	pages, depth := b.pages, uint8(0)
	*b = Builder[V]{table: t, done: true}
	for _, p := range pages {
		if depth = max(depth, p.depth); p.block == nil { // made before the table was large
			t.gather(p, false)
		}
	}
	if 1<<depth > 2*maxSlotsPerKey*uint64(t.count) { // colliding hashes, which split knows how to bear
		t.count = 0
		for _, p := range pages {
			for _, it := range p.items {
				t.Set([]byte(it.key), it.value)
			}
		}
		return t
	}
	t.dir, t.depth, t.deepest = make([]*page[V], 0, 1<<depth), depth, 0
	for _, p := range pages {
		for range 1 << (depth - p.depth) {
			t.dir = append(t.dir, p)
		}
		if p.depth == depth {
			t.deepest++
		}
	}
	return t
}

// Build returns a table of the n items that at gives, in any order. It is shorter
// than n if keys repeat. It keeps the keys rather than copy them.
func Build[V any](seed uint64, n int, at func(i int) (string, V)) *Table[V] {
	b, order := NewBuilder(New[V](seed)), make([]uint64, n)
	for i := range order {
		key, _ := at(i)
		order[i] = uint64(b.table.hashString(key))<<32 | uint64(i)
	}
	slices.Sort(order)
	for _, o := range order {
		key, v := at(int(uint32(o)))
		_, slot, _ := b.upsert(uint32(o>>32), key)
		*slot = v
	}
	return b.Table()
}
