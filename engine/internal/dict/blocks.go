package dict

import (
	"slices"
	"unsafe"
)

// The collector takes a cache miss for every object that it marks, so ten million
// separate keys and values cost it seconds in each cycle. A large table can
// therefore gather the strings of a page in one block. New strings go at its end,
// and when it is full, or too much of it is dead, the live ones move to another.
//
// Gathering only replaces strings with equal ones, and no byte of a block is
// written twice: nothing but speed and memory use depends on it.
const (
	// minGatherKeys spares the copying to tables that the collector gets through quickly.
	minGatherKeys = 1 << 18
	// MaxGatherBytes is the longest string worth copying rather than marking.
	MaxGatherBytes = 256
	// A block has this fraction spare at first, and at most this fraction dead.
	slackDivisor = 4
)

// Gatherer says whether an item's key may move into a block, and which string of
// its value does, if any. A string in a block keeps all of it alive, so one that
// is kept elsewhere for long must stay out, or be copied.
type Gatherer[V any] func(v *V) (key bool, text *string)

// NewGathering is New for a table that gathers strings once it is large. Its
// clones gather no more.
func NewGathering[V any](seed uint64, gatherer Gatherer[V]) *Table[V] {
	t := New[V](seed)
	t.gatherer = gatherer
	return t
}

// Gathers reports whether the table has become large. It stays so if it shrinks
// again, or its blocks would never be freed.
func (t *Table[V]) Gathers() bool { return t.gathers }

func (t *Table[V]) countNewKey() {
	if t.count++; t.count >= minGatherKeys && t.gatherer != nil {
		t.gathers = true
	}
}

// Changed follows the storing or deletion of a value, which left dead bytes of
// gathered strings unused. If the table Gathers, it copies the new value's string.
// Pointers to values stay good.
func (t *Table[V]) Changed(key []byte, added bool, dead int) {
	if !t.gathers {
		return
	}
	h := t.hash(key)
	p := t.writable(h)
	var texts []*string
	if i, found := p.find(h, key); found {
		texts = t.gatherable(make([]*string, 0, 2), &p.items[i], added)
	}
	p.dead += int32(dead)
	if full := totalLen(texts) > cap(p.block)-len(p.block); full || slackDivisor*int(p.dead) > cap(p.block) {
		t.gather(p, full)
	} else {
		p.keep(texts)
	}
}

// LooseKey takes a key that exists out of its block, and returns the table's copy.
func (t *Table[V]) LooseKey(key []byte) string {
	h := t.hash(key)
	p := t.writable(h)
	i, _ := p.find(h, key)
	if t.gathers {
		p.items[i].key = string(key)
	}
	return p.items[i].key
}

// gather gives p, which t owns, a new block.
func (t *Table[V]) gather(p *page[V], withRoom bool) *page[V] {
	if !t.gathers {
		return p
	}
	texts := make([]*string, 0, 2*pageItems)
	for i := range p.items {
		texts = t.gatherable(texts, &p.items[i], true)
	}
	size := totalLen(texts)
	if withRoom {
		size += size / slackDivisor
	}
	p.block, p.dead = slices.Grow([]byte(nil), size), 0
	p.keep(texts)
	return p
}

func (t *Table[V]) gatherable(texts []*string, it *item[V], withKey bool) []*string {
	key, text := t.gatherer(&it.value)
	if key && withKey && len(it.key) <= MaxGatherBytes {
		texts = append(texts, &it.key)
	}
	if text != nil {
		texts = append(texts, text)
	}
	return texts
}

func totalLen(texts []*string) (n int) {
	for _, text := range texts {
		n += len(*text)
	}
	return n
}

// keep moves texts into the block, which has room for them.
func (p *page[V]) keep(texts []*string) {
	for _, text := range texts {
		kept := "" // even an empty string can point into what it was cut from
		if start := len(p.block); *text != "" {
			p.block = append(p.block, *text...)
			kept = unsafe.String(&p.block[start], len(*text))
		}
		*text = kept
	}
}
