package dict

import (
	"iter"
	"math"
	"math/rand/v2"
)

// from visits items in order, starting at the first hash not below h.
func (t *Table[V]) from(h uint32, visit func(uint32, *item[V]) bool) {
	slot, _ := t.span(h, t.dir[t.slot(h)].depth)
	start := t.dir[slot].seek(h)
	for slot < len(t.dir) {
		p := t.dir[slot]
		for i := start; i < len(p.items); i++ {
			if !visit(p.hashes[i], &p.items[i]) {
				return
			}
		}
		slot, start = slot+1<<(t.depth-p.depth), 0
	}
}

// All iterates in hash order. The table must not be written meanwhile.
func (t *Table[V]) All() iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		t.from(0, func(_ uint32, it *item[V]) bool { return yield(it.key, it.value) })
	}
}

// Scan visits about count keys from cursor on and returns the next cursor, or
// 0 at the end. A cursor is a hash value, so it holds across any writes and on
// any table with the same seed. visit must not write to the table.
func (t *Table[V]) Scan(cursor uint64, count int, visit func(string, V)) (next uint64) {
	if cursor > math.MaxUint32 {
		return 0
	}
	var last uint32
	count = max(count, 1)
	t.from(uint32(cursor), func(h uint32, it *item[V]) bool {
		if count <= 0 && h != last {
			next = uint64(h)
			return false
		}
		visit(it.key, it.value)
		count, last = count-1, h
		return true
	})
	return next
}

const (
	sampleMean = 4  // keys expected in a sampling window
	sampleMax  = 24 // more than a window holds, but for one in 10^11
)

// Random returns a uniformly chosen key of a table that is not empty. The
// choice depends on the keys and on r alone, not on how pages are split.
//
// Taking the successor of a random hash would favour keys after long gaps, so
// this draws a window of hashes and a position, and retries if the window has
// no key at that position.
func (t *Table[V]) Random(r *rand.Rand) (string, V) {
	window := uint64(sampleMean<<32) / uint64(t.count)
	for {
		start, skip := r.Uint32(), r.IntN(sampleMax)
		if t.count <= sampleMax {
			start, skip, window = 0, r.IntN(t.count), 1<<32
		}
		var chosen *item[V]
		wrap := true
		visit := func(h uint32, it *item[V]) bool {
			inside := uint64(h-start) < window
			if inside && skip == 0 {
				chosen = it
			}
			skip--
			wrap = inside && chosen == nil
			return wrap
		}
		if t.from(start, visit); wrap {
			t.from(0, visit)
		}
		if chosen != nil {
			return chosen.key, chosen.value
		}
	}
}
