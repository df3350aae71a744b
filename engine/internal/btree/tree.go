// Package btree keeps items in order, with their ranks. A copy takes constant time, and shares
// its nodes with the original until either writes them.
//
// A tree keeps no removed item alive, and little room for such, since the memory that is
// accounted to it is that of its items.
//
// Any number of goroutines may read a tree that nobody writes. Copy counts as a write, and
// nothing may be written during an iteration.
package btree

import (
	"slices"
	"sync/atomic"
)

const (
	maxItems = 63
	// minItems is well below half, so that a node that was just split is not joined again.
	minItems = 24
)

// lastOwner numbers the trees that have shared nodes.
var lastOwner atomic.Uint64

// Tree is a set of items. Two are the same if neither is less.
type Tree[T any] struct {
	root  *node[T] // nil if empty
	less  func(a, b T) bool
	owner uint64 // of the nodes that it may write
}

type node[T any] struct {
	owner    uint64
	count    int // of the items in it and below
	items    []T
	children []*node[T] // one more than the items, or nil in a leaf
}

// New returns an empty tree.
func New[T any](less func(a, b T) bool) *Tree[T] { return &Tree[T]{less: less} }

// Copy returns a tree with the same items.
func (t *Tree[T]) Copy() *Tree[T] {
	t.owner = lastOwner.Add(1)
	return &Tree[T]{t.root, t.less, lastOwner.Add(1)}
}

// newNode copies its slices.
func (t *Tree[T]) newNode(items []T, children []*node[T]) *node[T] {
	n := &node[T]{t.owner, len(items), slices.Clone(items), slices.Clone(children)}
	for _, child := range children {
		n.count += child.count
	}
	return n
}

// writable returns the node at link, after replacing a shared one by a copy.
func (t *Tree[T]) writable(link **node[T]) *node[T] {
	if n := *link; n.owner != t.owner {
		*link = &node[T]{t.owner, n.count, slices.Clone(n.items), slices.Clone(n.children)}
	}
	return *link
}

// Set adds item, and returns the one that it replaces, if any.
func (t *Tree[T]) Set(item T) (old T, replaced bool) { return t.set(item, false) }

// Load is Set, but faster for an item that follows all others.
func (t *Tree[T]) Load(item T) (old T, replaced bool) {
	last, found := t.Max()
	return t.set(item, found && t.less(last, item))
}

func (t *Tree[T]) set(item T, isLast bool) (old T, replaced bool) {
	if t.root == nil {
		t.root = &node[T]{owner: t.owner}
	}
	old, replaced = t.insert(t.writable(&t.root), item, isLast)
	if len(t.root.items) > maxItems {
		t.root = t.newNode(nil, []*node[T]{t.root})
		t.split(t.root, 0)
	}
	return old, replaced
}

// insert may leave n with an item too many.
func (t *Tree[T]) insert(n *node[T], item T, isLast bool) (old T, replaced bool) {
	i, found := len(n.items), false
	if !isLast {
		i, found = t.search(n, item)
	}
	switch {
	case found:
		old, n.items[i] = n.items[i], item
		return old, true
	case n.children == nil:
		n.insertItem(i, item)
	default:
		child := t.writable(&n.children[i])
		old, replaced = t.insert(child, item, isLast)
		if len(child.items) > maxItems {
			t.split(n, i)
		}
	}
	if !replaced {
		n.count++
	}
	return old, replaced
}

// insertItem grows the array no further than a node can use, which append would.
func (n *node[T]) insertItem(i int, item T) {
	if len(n.items) == cap(n.items) {
		room := max(2*len(n.items), 1)
		if len(n.items) >= minItems {
			room = maxItems + 1
		}
		n.items = append(make([]T, 0, room), n.items...)
	}
	n.items = slices.Insert(n.items, i, item)
}

// split halves the child at i, which is writable. The upper half gets an array of its own: a
// shared one would keep alive what the other half has since removed.
func (t *Tree[T]) split(parent *node[T], i int) {
	n := parent.children[i]
	middle := len(n.items) / 2
	kept := min(middle+1, len(n.children))
	upper := t.newNode(n.items[middle+1:], n.children[kept:])
	parent.insertItem(i, n.items[middle])
	parent.children = slices.Insert(parent.children, i+1, upper)
	n.items, n.children = slices.Delete(n.items, middle, len(n.items)), slices.Delete(n.children, kept, len(n.children))
	n.count -= 1 + upper.count
}

// Delete removes and returns the item that is the same as key, if any.
func (t *Tree[T]) Delete(key T) (item T, found bool) {
	if t.root == nil {
		return item, false
	}
	root := t.writable(&t.root)
	item, found = t.remove(root, key)
	switch {
	case root.count == 0:
		t.root = nil
	case len(root.items) == 0:
		t.root = root.children[0]
	case len(root.items) < cap(root.items)/4: // other nodes have minItems
		t.root = t.newNode(root.items, root.children)
	}
	return item, found
}

// remove may leave n with an item too few.
func (t *Tree[T]) remove(n *node[T], key T) (item T, found bool) {
	i, found := t.search(n, key)
	if found {
		item = n.items[i]
	}
	switch {
	case n.children == nil && found:
		n.items = slices.Delete(n.items, i, i+1)
	case found:
		previous := n.children[i].last()
		n.items[i], _ = t.remove(t.writable(&n.children[i]), previous)
		t.refill(n, i)
	case n.children != nil:
		item, found = t.remove(t.writable(&n.children[i]), key)
		t.refill(n, i)
	}
	if found {
		n.count--
	}
	return item, found
}

// refill joins the child at i with a neighbour if it has too few items, and splits the result if that has too many.
func (t *Tree[T]) refill(parent *node[T], i int) {
	if len(parent.children[i].items) >= minItems {
		return
	}
	i = min(i, len(parent.items)-1)
	lower, upper := parent.children[i], parent.children[i+1]
	joined := &node[T]{
		t.owner, lower.count + 1 + upper.count,
		slices.Concat(lower.items, parent.items[i:i+1], upper.items), slices.Concat(lower.children, upper.children),
	}
	parent.items = slices.Delete(parent.items, i, i+1)
	parent.children = slices.Replace(parent.children, i, i+2, joined)
	if len(joined.items) > maxItems {
		t.split(parent, i)
	}
}
