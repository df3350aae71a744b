package zsets

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

const (
	maxNodeEntries = 64 // a node splits at this size
	minNodeEntries = 16 // and joins a sibling below this one
	growEntries    = 8  // nodes grow by this much: doubling would waste a third of the tree
)

// tree is a sequence of entries as a B+tree that counts them, so that searching
// and every access by rank take O(log n). tidwall/btree counts too, but cannot
// tell the rank of an item. Its callers keep it in order.
//
// A clone shares nodes with its source until either side writes to them. Leaves
// are therefore not linked, and the shape depends on history: nothing a client
// can see may depend on it.
type tree struct {
	root  *node
	owner *owner
}

// owner marks the nodes a tree may write in place. It has a size so that each
// has its own address.
type owner struct{ _ byte }

type entry struct {
	score float64
	name  string
}

func (e entry) member() Member { return Member{nocopy.Bytes(e.name), e.score} }

// node is a leaf if it has no children. Otherwise entries[i] is the first entry
// under children[i].
type node struct {
	owner    *owner
	entries  []entry
	children []child
}

type child struct {
	node  *node
	count int // of entries in the leaves under node
}

func newTree() tree {
	o := new(owner)
	return tree{&node{owner: o}, o}
}

// buildTree returns a tree of entries, which are not none, level by level from
// the leaves up. Nodes are left room to grow.
func buildTree(entries []entry) tree {
	const fill = maxNodeEntries * 3 / 4
	t := tree{owner: new(owner)}
	var children []child
	for len(entries) >= maxNodeEntries {
		nodes := (len(entries) + fill - 1) / fill
		firsts, level := make([]entry, nodes), make([]child, nodes)
		for i := range nodes {
			from, to := i*len(entries)/nodes, (i+1)*len(entries)/nodes
			n := t.newNode(entries[from:to], children[min(from, len(children)):min(to, len(children))])
			firsts[i], level[i] = entries[from], n.asChild()
		}
		entries, children = firsts, level
	}
	t.root = t.newNode(entries, children)
	return t
}

func (t *tree) clone() tree {
	t.owner = new(owner)
	return tree{t.root, new(owner)}
}

// search returns the rank of the first entry for which before is false.
func (t *tree) search(before func(Member) bool) (rank int) {
	for n := t.root; ; {
		low, high := 0, len(n.entries)
		for low < high {
			if mid := (low + high) / 2; before(n.entries[mid].member()) {
				low = mid + 1
			} else {
				high = mid
			}
		}
		if n.isLeaf() || low == 0 {
			return rank + low
		}
		rank += total(n.children[:low-1])
		n = n.children[low-1].node
	}
}

func (t *tree) at(rank int) Member {
	n := t.root
	for !n.isLeaf() {
		var i int
		i, rank = n.descend(rank)
		n = n.children[i].node
	}
	return n.entries[rank].member()
}

func (t *tree) insert(rank int, e entry) {
	t.insertUnder(t.writable(&t.root), rank, e)
	if len(t.root.entries) >= maxNodeEntries {
		t.root = t.newNode(t.root.entries[:1], []child{t.root.asChild()})
		t.split(t.root, 0)
	}
}

func (t *tree) insertUnder(n *node, rank int, e entry) {
	if n.isLeaf() {
		n.entries = insertTight(n.entries, rank, e)
		return
	}
	i, rank := n.descend(rank)
	below := t.writable(&n.children[i].node)
	t.insertUnder(below, rank, e)
	n.entries[i] = below.entries[0]
	n.children[i].count++
	if len(below.entries) >= maxNodeEntries {
		t.split(n, i)
	}
}

func (t *tree) remove(rank int) entry {
	e := t.removeUnder(t.writable(&t.root), rank)
	if len(t.root.children) == 1 {
		t.root = t.root.children[0].node
	}
	return e
}

func (t *tree) removeUnder(n *node, rank int) entry {
	if n.isLeaf() {
		e := n.entries[rank]
		n.entries = slices.Delete(n.entries, rank, rank+1)
		return e
	}
	i, rank := n.descend(rank)
	below := t.writable(&n.children[i].node)
	e := t.removeUnder(below, rank)
	n.entries[i] = below.entries[0]
	n.children[i].count--
	if len(below.entries) < minNodeEntries {
		t.join(n, max(i-1, 0))
	}
	return e
}

// split halves child i of n.
func (t *tree) split(n *node, i int) {
	full := n.children[i].node
	entries, children := len(full.entries)/2, len(full.children)/2
	left := t.newNode(full.entries[:entries], full.children[:children])
	right := t.newNode(full.entries[entries:], full.children[children:])
	n.children[i] = left.asChild()
	n.children = insertTight(n.children, i+1, right.asChild())
	n.entries = insertTight(n.entries, i+1, right.entries[0])
}

// join merges children i and i+1 of n, or evens them out if they are too large.
func (t *tree) join(n *node, i int) {
	left, right := n.children[i].node, n.children[i+1].node
	both := &node{t.owner, slices.Concat(left.entries, right.entries), slices.Concat(left.children, right.children)}
	n.children[i] = both.asChild()
	n.children = slices.Delete(n.children, i+1, i+2)
	n.entries = slices.Delete(n.entries, i+1, i+2)
	if len(both.entries) >= maxNodeEntries {
		t.split(n, i)
	}
}

// writable returns the node in slot, after replacing it with a copy if it is shared.
func (t *tree) writable(slot **node) *node {
	if n := *slot; n.owner != t.owner {
		*slot = t.newNode(n.entries, n.children)
	}
	return *slot
}

func (t *tree) newNode(entries []entry, children []child) *node {
	return &node{t.owner, append([]entry(nil), entries...), append([]child(nil), children...)}
}

func insertTight[T any](s []T, i int, v T) []T {
	if len(s) == cap(s) {
		s = append(slices.Grow([]T(nil), len(s)+min(len(s)+1, growEntries)), s...)
	}
	return slices.Insert(s, i, v)
}

func (n *node) isLeaf() bool { return len(n.children) == 0 }

func (n *node) asChild() child {
	if n.isLeaf() {
		return child{n, len(n.entries)}
	}
	return child{n, total(n.children)}
}

func total(children []child) (count int) {
	for _, c := range children {
		count += c.count
	}
	return count
}

// descend returns the child that holds rank, and the rank within it. The rank
// after the last entry belongs to the last child.
func (n *node) descend(rank int) (i, within int) {
	for i < len(n.children)-1 && rank >= n.children[i].count {
		rank -= n.children[i].count
		i++
	}
	return i, rank
}

// walk yields the entries with from <= rank < to, of which there must be some,
// and reports whether yield wants more.
func (n *node) walk(from, to int, reverse bool, yield func([]byte, float64) bool) bool {
	if n.isLeaf() {
		for k := range to - from {
			e := n.entries[nth(from, to-1, k, reverse)]
			if !yield(nocopy.Bytes(e.name), e.score) {
				return false
			}
		}
		return true
	}
	first, from := n.descend(from)
	last, end := n.descend(to - 1)
	for k := range last - first + 1 {
		i := nth(first, last, k, reverse)
		low, high := 0, n.children[i].count
		if i == first {
			low = from
		}
		if i == last {
			high = end + 1
		}
		if !n.children[i].node.walk(low, high, reverse, yield) {
			return false
		}
	}
	return true
}

// nth returns the index k steps from first, or k steps back from last.
func nth(first, last, k int, reverse bool) int {
	if reverse {
		return last - k
	}
	return first + k
}
