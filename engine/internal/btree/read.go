package btree

// search returns the place of the first of n's items that is not less than key, and whether it is the same.
func (t *Tree[T]) search(n *node[T], key T) (i int, found bool) {
	low, high := 0, len(n.items)
	for low < high {
		if middle := int(uint(low+high) / 2); t.less(n.items[middle], key) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(n.items) && !t.less(key, n.items[low])
}

// child returns nil in a leaf.
func (n *node[T]) child(i int) *node[T] {
	if n.children == nil {
		return nil
	}
	return n.children[i]
}

func (n *node[T]) last() T {
	for n.children != nil {
		n = n.children[len(n.items)]
	}
	return n.items[len(n.items)-1]
}

// Len returns the number of items.
func (t *Tree[T]) Len() int {
	if t.root == nil {
		return 0
	}
	return t.root.count
}

// Get returns the item that is the same as key, if any.
func (t *Tree[T]) Get(key T) (item T, found bool) {
	for n := t.root; n != nil; {
		i, found := t.search(n, key)
		if found {
			return n.items[i], true
		}
		n = n.child(i)
	}
	return item, false
}

// GetAt returns the item that follows rank others, if any.
func (t *Tree[T]) GetAt(rank int) (item T, found bool) {
	if rank < 0 || rank >= t.Len() {
		return item, false
	}
	n := t.root
	for n.children != nil {
		i := 0
		for ; rank > n.children[i].count; i++ {
			rank -= n.children[i].count + 1
		}
		if rank == n.children[i].count {
			return n.items[i], true
		}
		n = n.children[i]
	}
	return n.items[rank], true
}

// Rank returns how many items are less than key.
func (t *Tree[T]) Rank(key T) (rank int) {
	for n := t.root; n != nil; {
		i, _ := t.search(n, key)
		rank += i
		for _, child := range n.children[:min(i, len(n.children))] {
			rank += child.count
		}
		n = n.child(i)
	}
	return rank
}

// Min returns the first item, if any.
func (t *Tree[T]) Min() (item T, found bool) { return t.GetAt(0) }

// Max returns the last item, if any.
func (t *Tree[T]) Max() (item T, found bool) {
	if t.root == nil {
		return item, false
	}
	return t.root.last(), true
}

// Scan iterates over the items in order.
func (t *Tree[T]) Scan(yield func(T) bool) { t.ascend(t.root, nil, yield) }

// Ascend iterates in order over the items that are not less than from.
func (t *Tree[T]) Ascend(from T, yield func(T) bool) { t.ascend(t.root, &from, yield) }

// Descend iterates backwards over the items that are not greater than from.
func (t *Tree[T]) Descend(from T, yield func(T) bool) { t.descend(t.root, &from, yield) }

// ascend begins at the first item if from is nil. It returns false once yield has.
func (t *Tree[T]) ascend(n *node[T], from *T, yield func(T) bool) bool {
	if n == nil {
		return true
	}
	i, found := 0, false
	if from != nil {
		i, found = t.search(n, *from)
	}
	if !found && !t.ascend(n.child(i), from, yield) {
		return false
	}
	for ; i < len(n.items); i++ {
		if !yield(n.items[i]) || n.children != nil && !t.ascend(n.children[i+1], nil, yield) {
			return false
		}
	}
	return true
}

// descend begins at the last item if from is nil. It returns false once yield has.
func (t *Tree[T]) descend(n *node[T], from *T, yield func(T) bool) bool {
	if n == nil {
		return true
	}
	i, found := len(n.items), false
	if from != nil {
		i, found = t.search(n, *from)
	}
	if !found {
		if !t.descend(n.child(i), from, yield) {
			return false
		}
		i--
	}
	for ; i >= 0; i-- {
		if !yield(n.items[i]) || n.children != nil && !t.descend(n.children[i], nil, yield) {
			return false
		}
	}
	return true
}
