// Package streams holds the stream type, its consumer groups and their commands.
//
// Entries are packed into nodes, which a B-tree orders by their first id. A
// deleted entry is only marked, and goes when its whole node does. Nodes fill
// and empty exactly as Redis's do, and a snapshot keeps them as they are,
// because approximate trimming removes whole nodes.
//
// Nodes, groups, consumers and pending entries all live in copy-on-write trees,
// so a clone takes constant time. A node, group or consumer may be changed only
// if it has the stream's generation, which cloning raises on both sides; the
// edit methods copy one that has not.
//
// Arguments are copied in. Nothing is locked, and reading changes nothing.
package streams

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const typeName = "stream"

// stream is the value of a stream key.
type stream struct {
	nodes  *btree.Tree[nodeRef] // no live entry reaches the next node's base
	groups btree.Map[string, *group]

	length     int64
	added      int64 // entries ever added
	first      id    // of the first live entry, or zero
	last       id    // the highest id given out
	maxDeleted id    // the highest id that XDEL removed

	bytes      int64
	generation uint64
}

// nodeRef repeats a node's base, so that a search need not follow pointers.
type nodeRef struct {
	base id
	node *node
}

func newStream() *stream {
	const streamBytes = 340
	return &stream{nodes: btree.New(func(a, b nodeRef) bool { return a.base.less(b.base) }), bytes: streamBytes}
}

// Type implements core.Value.
func (*stream) Type() string { return typeName }

// Encoding implements core.Value.
func (*stream) Encoding() string { return "stream" }

// Size implements core.Value.
func (s *stream) Size() int64 { return s.bytes }

// Clone implements core.Value.
func (s *stream) Clone() core.Value {
	s.generation++
	c := *s
	c.nodes, c.groups = s.nodes.Copy(), s.groups.Copy()
	return &c
}

func (s *stream) addNode(n *node) {
	n.generation = s.generation
	s.nodes.Load(nodeRef{n.base, n})
	s.length += int64(n.live())
	s.bytes += n.size()
}

func (s *stream) removeNode(n *node) {
	s.nodes.Delete(nodeRef{base: n.base})
	s.length -= int64(n.live())
	s.bytes -= n.size()
}

func (s *stream) editNode(n *node) *node {
	if n.generation == s.generation {
		return n
	}
	return s.copyNode(n)
}

func (s *stream) copyNode(n *node) *node {
	n = n.clone(s.generation)
	s.nodes.Set(nodeRef{n.base, n})
	return n
}

// nodeOf returns the only node that could hold a, or nil.
func (s *stream) nodeOf(a id) (n *node) {
	s.nodes.Descend(nodeRef{base: a}, func(ref nodeRef) bool {
		n = ref.node
		return false
	})
	return n
}

// locate returns where the live entry a is, or nil.
func (s *stream) locate(a id) (*node, int) {
	if n := s.nodeOf(a); n != nil {
		if i := n.search(a); i < n.len() && n.at(i).id == a && !n.at(i).deleted() {
			return n, i
		}
	}
	return nil, 0
}

func (s *stream) find(a id) (entry, bool) {
	if n, i := s.locate(a); n != nil {
		return n.at(i), true
	}
	return entry{}, false
}

// ascend iterates over the live entries in r, and charges c for the others that it passes.
func (s *stream) ascend(c *core.Ctx, r span) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		from, i := r.lo, 0
		if n := s.nodeOf(r.lo); n != nil {
			from, i = n.base, n.search(r.lo)
		}
		s.nodes.Ascend(nodeRef{base: from}, func(ref nodeRef) bool {
			for ; i < ref.node.len(); i++ {
				if e := ref.node.at(i); e.deleted() {
					c.Charge(cost.PackedSteps)
				} else if r.hi.less(e.id) || !yield(e) {
					return false
				}
			}
			i = 0
			return true
		})
	}
}

// descend is ascend from last to first.
func (s *stream) descend(c *core.Ctx, r span) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		s.nodes.Descend(nodeRef{base: r.hi}, func(ref nodeRef) bool {
			for i := min(ref.node.search(r.hi), ref.node.len()-1); i >= 0; i-- {
				if e := ref.node.at(i); e.deleted() || r.hi.less(e.id) {
					c.Charge(cost.PackedSteps)
				} else if e.id.less(r.lo) || !yield(e) {
					return false
				}
			}
			return true
		})
	}
}

func firstOf(entries iter.Seq[entry]) (entry, bool) {
	for e := range entries {
		return e, true
	}
	return entry{}, false
}

// top returns the id of the last live entry, or zero.
func (s *stream) top(c *core.Ctx) id {
	e, _ := firstOf(s.descend(c, everything()))
	return e.id
}

// refreshFirst brings first up to date after entries were removed.
func (s *stream) refreshFirst(c *core.Ctx) {
	e, _ := firstOf(s.ascend(c, span{s.first, maxID()}))
	s.first = e.id
}

// nodeLimit says when a node is full. A field that is 0 sets no limit.
type nodeLimit struct{ entries, bytes int64 }

// measure returns the length of all of pairs, and the most that they can add to
// a listpack, as the first entry of a node or as a later one.
func measure(pairs [][]byte) (text, most int) {
	const frameItems = 16 // generous, to cover counters that widen later
	for _, s := range pairs {
		text += len(s)
	}
	return text, text + (len(pairs)+frameItems)*lpsize.MaxOverhead
}

func (lim nodeLimit) admits(n *node, pairs [][]byte) bool {
	text, most := measure(pairs)
	size := n.listpackBytes()
	return size+most <= rdb.MaxStringBytes &&
		(lim.bytes == 0 || int64(size+text) < lim.bytes) &&
		(lim.entries == 0 || int64(n.len()) < lim.entries)
}

// append adds an entry whose id is above last.
func (s *stream) append(a id, pairs [][]byte, lim nodeLimit) {
	tail, ok := s.nodes.Max()
	// XSETID can take the stream back to before nodes that have no live entry.
	for ; ok && !tail.base.less(a); tail, ok = s.nodes.Max() {
		s.removeNode(tail.node)
	}
	n := tail.node
	if !ok || !lim.admits(n, pairs) {
		if ok && cap(n.data) > len(n.data)+len(n.data)/8 {
			s.copyNode(n) // it has stopped growing
		}
		n = newNode(a, pairs, 2)
		s.addNode(n)
	}
	n = s.editNode(n)
	s.bytes -= n.size()
	if e := (entry{id: a, fields: len(pairs) / 2}); n.hasNames(pairs) {
		e.flags = flagNodeNames
		n.add(e, pairs[1:], 2)
	} else {
		n.add(e, pairs, 1)
	}
	s.bytes += n.size()
	if s.length++; s.length == 1 {
		s.first = a
	}
	s.last = a
	s.added++
}

// delete removes the entries with those ids and returns how many there were.
func (s *stream) delete(c *core.Ctx, ids []id) int64 {
	before := s.length
	for _, a := range ids {
		n, i := s.locate(a)
		switch {
		case n == nil:
			continue
		case n.live() == 1:
			s.removeNode(n)
		default:
			s.editNode(n).kill(i)
			s.length--
		}
		if s.maxDeleted.less(a) {
			s.maxDeleted = a
		}
	}
	s.refreshFirst(c)
	return before - s.length
}
