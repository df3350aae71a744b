package btree

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

type item struct{ key, version int }

func compareItems(a, b item) int { return cmp.Compare(a.key, b.key) }

// modelled is a tree, and a sorted slice that is to hold the same.
type modelled struct {
	tree  *Tree[item]
	items []item
}

func at(items []item, i int) (item, bool) {
	if i < 0 || i >= len(items) {
		return item{}, false
	}
	return items[i], true
}

// change makes one to both. It reports whether they gave the same result.
func (m *modelled) change(r *rand.Rand, it item, add bool) bool {
	i, found := slices.BinarySearchFunc(m.items, it, compareItems)
	var want item
	if found {
		want = m.items[i]
		m.items = slices.Delete(m.items, i, i+1)
	}
	change := m.tree.Delete
	if add {
		m.items = slices.Insert(m.items, i, it)
		change = [...]func(item) (item, bool){m.tree.Set, m.tree.Load}[r.IntN(2)]
	}
	before, wasThere := m.tree.Get(it)
	got, changed := change(it)
	return got == want && changed == found && before == want && wasThere == found
}

func (m *modelled) check(t *testing.T, r *rand.Rand, keys int) {
	t.Helper()
	if m.tree.Len() != len(m.items) || !slices.Equal(slices.Collect(m.tree.Scan), m.items) {
		t.Fatal("the items differ")
	}
	if m.tree.root != nil {
		checkShape(t, m.tree.root, true)
	}
	expect := func(what string, i int) func(item, bool) {
		return func(got item, found bool) {
			if want, exists := at(m.items, i); got != want || found != exists {
				t.Fatalf("%s: got %v, want %v", what, got, want)
			}
		}
	}
	expect("Min", 0)(m.tree.Min())
	expect("Max", len(m.items)-1)(m.tree.Max())
	for rank := -1; rank <= len(m.items); rank++ {
		expect("GetAt", rank)(m.tree.GetAt(rank))
	}
	for range 50 {
		from, most := item{key: r.IntN(keys+2) - 1}, 1+r.IntN(200)
		i, found := slices.BinarySearchFunc(m.items, from, compareItems)
		if rank := m.tree.Rank(from); rank != i {
			t.Fatalf("Rank: got %d, want %d", rank, i)
		}
		var got []item
		take := func(it item) bool {
			got = append(got, it)
			return len(got) < most
		}
		m.tree.Ascend(from, take)
		if !slices.Equal(got, m.items[i:min(i+most, len(m.items))]) {
			t.Fatalf("Ascend from %d: %v", from.key, got)
		}
		if found {
			i++
		}
		got = nil
		m.tree.Descend(from, take)
		slices.Reverse(got)
		if !slices.Equal(got, m.items[max(i-most, 0):i]) {
			t.Fatalf("Descend from %d: %v", from.key, got)
		}
	}
}

func checkShape(t *testing.T, n *node[item], isRoot bool) (height int) {
	if len(n.items) > maxItems || len(n.items) < minItems && !isRoot || cap(n.items) > 4*(len(n.items)+1) {
		t.Fatalf("a node has %d items, and room for %d", len(n.items), cap(n.items))
	}
	spareItems, spareChildren := n.items[len(n.items):cap(n.items)], n.children[len(n.children):cap(n.children)]
	if slices.ContainsFunc(spareItems, func(it item) bool { return it != item{} }) ||
		slices.ContainsFunc(spareChildren, func(child *node[item]) bool { return child != nil }) {
		t.Fatal("a node keeps what has left it")
	}
	for i, child := range n.children {
		below := checkShape(t, child, false)
		if i > 0 && below != height {
			t.Fatal("the leaves are not level")
		}
		height = below
	}
	return height + 1
}

func TestTreesAndTheirCopiesMatchSlices(t *testing.T) {
	for seed, keys := range []int{5, 100, 600, 9000} {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		orders := []func(step int) int{
			func(int) int { return r.IntN(keys) }, func(step int) int { return step }, func(step int) int { return keys - 1 - step },
		}
		m := &modelled{tree: New(func(a, b item) bool { return a.key < b.key })}
		var copies []*modelled
		// Each order fills the tree, and each empties it.
		for phase := range 2 * len(orders) * 2 {
			order, add := orders[(phase+phase/6)%len(orders)], phase%2 == 0
			for step := range keys {
				if !m.change(r, item{order(step), phase + 1}, add != (phase < 6 && r.IntN(20) == 0)) {
					t.Fatalf("%d keys, phase %d, step %d: the results differ", keys, phase, step)
				}
				if r.IntN(keys) < 2 {
					other := &modelled{m.tree.Copy(), slices.Clone(m.items)}
					if r.IntN(2) == 0 {
						m, other = other, m
					}
					other.change(r, item{r.IntN(keys), -1}, r.IntN(2) == 0)
					copies = append(copies, other)
				}
			}
			m.check(t, r, keys)
		}
		for _, other := range copies {
			other.check(t, r, keys)
		}
	}
}
