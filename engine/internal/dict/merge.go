package dict

import "iter"

// Merged iterates over tables that share a seed and no key, in the order that one table of all
// their keys would have. None may be written meanwhile.
func Merged[V any](tables []*Table[V]) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		cursors := make([]cursor[V], len(tables))
		for i, t := range tables {
			cursors[i].table = t
		}
		for {
			var first *cursor[V]
			for i := range cursors {
				if c := &cursors[i]; c.fill() && (first == nil || c.before(first)) {
					first = c
				}
			}
			if first == nil || !yield(first.items[0].key, first.items[0].value) {
				return
			}
			first.hashes, first.items = first.hashes[1:], first.items[1:]
		}
	}
}

// cursor is a position in a table: the rest of a page, and the slot of the next.
type cursor[V any] struct {
	table    *Table[V]
	hashes   []uint32
	items    []item[V]
	nextSlot int
}

// fill moves on to a page that has items left, and reports whether there is one.
func (c *cursor[V]) fill() bool {
	for len(c.items) == 0 && c.nextSlot < len(c.table.dir) {
		p := c.table.dir[c.nextSlot]
		c.hashes, c.items = p.hashes, p.items
		c.nextSlot += 1 << (c.table.depth - p.depth)
	}
	return len(c.items) > 0
}

func (c *cursor[V]) before(other *cursor[V]) bool {
	return c.hashes[0] < other.hashes[0] || c.hashes[0] == other.hashes[0] && c.items[0].key < other.items[0].key
}
