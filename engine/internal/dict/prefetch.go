package dict

import (
	"iter"
	"runtime"
)

// A lookup in a large table is a chain of cache misses, each waiting for the one
// before. Go has no prefetch instruction, but the processor overlaps the loads of
// a tight loop, so taking each step for many keys at once costs about one miss.
// Nothing here has any other effect than speed.

// PrefetchKeys is the most keys that one Prefetch takes.
const PrefetchKeys = 32

// Prefetch brings into the cache what looking up keys will read. touch loads from
// whatever a value points to, and returns any of it.
func (t *Table[V]) Prefetch(keys [][]byte, touch func(*V) byte) {
	var (
		hashes [PrefetchKeys]uint32
		pages  [PrefetchKeys]*page[V]
		found  [PrefetchKeys]*item[V]
		loaded byte
	)
	for i, key := range keys {
		hashes[i] = t.hash(key)
	}
	for i := range keys {
		pages[i] = t.dir[t.slot(hashes[i])]
	}
	for i, p := range pages[:len(keys)] {
		if near := p.guess(hashes[i]); near < len(p.items) {
			loaded += byte(p.hashes[near]) + byte(len(p.items[near].key))
		}
	}
	n := 0
	for i, p := range pages[:len(keys)] {
		if at := p.seek(hashes[i]); at < len(p.items) && p.hashes[at] == hashes[i] {
			found[n] = &p.items[at]
			n++
		}
	}
	for _, it := range found[:n] {
		loaded += it.touch(touch)
	}
	runtime.KeepAlive(loaded)
}

func (it *item[V]) touch(value func(*V) byte) byte {
	if it.key == "" {
		return 0
	}
	return it.key[0] + value(&it.value)
}

// AllPrefetched is All for a caller that reads every key and value. touch is as
// for Prefetch.
func (t *Table[V]) AllPrefetched(touch func(*V) byte) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		for slot := 0; slot < len(t.dir); slot += 1 << (t.depth - t.dir[slot].depth) {
			items, loaded := t.dir[slot].items, byte(0)
			for i := range items {
				loaded += items[i].touch(touch)
			}
			runtime.KeepAlive(loaded)
			for i := range items {
				if !yield(items[i].key, items[i].value) {
					return
				}
			}
		}
	}
}
