package streams

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// An entry's flags, with the values they have in RDB.
const (
	flagDeleted   = 1 << iota
	flagNodeNames // its field names are the node's, and are left out
)

// node is a run of entries in ascending order, none below base.
//
// data begins with the field names of the entry that the node was made for.
// Each entry is then its flags, as varints the distance of its time from base,
// its sequence number and its number of fields, and its strings. A string is a
// varint length and its bytes.
type node struct {
	base       id
	data       []byte
	offsets    []uint32 // of the entries in data
	names      int      // how many field names data begins with
	dead       int      // how many entries are deleted
	weight     int      // bytes that the names and entries take in a Redis listpack
	generation uint64
}

// entry is a view of one entry in a node.
type entry struct {
	id     id
	flags  byte
	fields int
	names  cursor // the node's
	body   cursor // values, or names and values in turn
}

// cursor reads the varints and strings of a node.
type cursor []byte

func (c *cursor) uint() uint64 {
	v, n := binary.Uvarint(*c)
	*c = (*c)[n:]
	return v
}

func (c *cursor) string() []byte {
	n := c.uint()
	s := (*c)[:n]
	*c = (*c)[n:]
	return s
}

// newNode returns an empty node whose field names are every step-th of texts.
func newNode(base id, texts [][]byte, step int) *node {
	n := &node{base: base, names: len(texts) / step}
	for i := 0; i < len(texts); i += step {
		n.appendString(texts[i])
	}
	return n
}

func (n *node) appendString(s []byte) {
	n.data = append(binary.AppendUvarint(n.data, uint64(len(s))), s...)
	n.weight += lpsize.Entry(s)
}

func (n *node) len() int { return len(n.offsets) }

func (n *node) live() int { return n.len() - n.dead }

// size returns the bytes accounted to the node and its place in the tree.
func (n *node) size() int64 {
	const nodeBytes = 96 + 56
	return nodeBytes + cost.Allocated(len(n.data)) + cost.Allocated(4*n.len())
}

// listpackBytes returns the size of the node in Redis, and in RDB.
func (n *node) listpackBytes() int {
	return lpsize.Empty + intBytes(n.live()) + intBytes(n.dead) + intBytes(n.names) + intBytes(0) + n.weight
}

func intBytes(n int) int { return lpsize.Int(int64(n)) }

// frameBytes returns what an entry takes in a listpack beyond its strings.
func (n *node) frameBytes(e entry) int {
	size := intBytes(int(e.flags)) + lpsize.Int(int64(e.id.ms-n.base.ms)) + lpsize.Int(int64(e.id.seq-n.base.seq))
	if e.flags&flagNodeNames == 0 {
		size += intBytes(e.fields)
	}
	return size + intBytes(e.listpackItems())
}

// clone returns a copy without spare capacity.
func (n *node) clone(generation uint64) *node {
	c := *n
	c.data, c.offsets, c.generation = slices.Clone(n.data), slices.Clone(n.offsets), generation
	return &c
}

func (n *node) at(i int) entry {
	off, end := n.offsets[i], uint32(len(n.data))
	if i+1 < n.len() {
		end = n.offsets[i+1]
	}
	c := cursor(n.data[off+1 : end])
	at := id{n.base.ms + c.uint(), c.uint()}
	fields := int(c.uint())
	return entry{at, n.data[off], fields, n.data[:n.offsets[0]], c}
}

// search returns the index of the first entry that is not below a, or len.
func (n *node) search(a id) int {
	return sort.Search(n.len(), func(i int) bool { return !n.at(i).id.less(a) })
}

func (n *node) hasNames(pairs [][]byte) bool {
	if len(pairs) != 2*n.names {
		return false
	}
	names := cursor(n.data)
	for i := 0; i < len(pairs); i += 2 {
		if !bytes.Equal(names.string(), pairs[i]) {
			return false
		}
	}
	return true
}

// add appends the entry that e describes, whose body is every step-th of texts.
// It reports false if e would be out of order.
func (n *node) add(e entry, texts [][]byte, step int) bool {
	if e.id.less(n.base) {
		return false
	}
	// XSETID can take the stream back to before entries that were deleted.
	for n.len() > 0 && !n.at(n.len()-1).id.less(e.id) {
		if !n.dropDeletedTail() {
			return false
		}
	}
	n.offsets = append(n.offsets, uint32(len(n.data)))
	n.data = append(n.data, e.flags)
	for _, v := range [...]uint64{e.id.ms - n.base.ms, e.id.seq, uint64(e.fields)} {
		n.data = binary.AppendUvarint(n.data, v)
	}
	for i := 0; i < len(texts); i += step {
		n.appendString(texts[i])
	}
	n.weight += n.frameBytes(e)
	if e.deleted() {
		n.dead++
	}
	return true
}

func (n *node) dropDeletedTail() bool {
	last := n.len() - 1
	e := n.at(last)
	if !e.deleted() {
		return false
	}
	for range e.strings() {
		n.weight -= lpsize.Entry(e.body.string())
	}
	n.weight -= n.frameBytes(e)
	n.data, n.offsets = n.data[:n.offsets[last]], n.offsets[:last]
	n.dead--
	return true
}

// kill marks the entry at i, which is live, as deleted.
func (n *node) kill(i int) {
	n.data[n.offsets[i]] |= flagDeleted
	n.dead++
}

func (e entry) deleted() bool { return e.flags&flagDeleted != 0 }

// strings returns how many strings the body holds.
func (e entry) strings() int {
	if e.flags&flagNodeNames != 0 {
		return e.fields
	}
	return 2 * e.fields
}

// listpackItems returns the number that closes the entry in a listpack: that of
// the items before it, which are flags, two for the id, the number of fields if
// they are its own, and the strings.
func (e entry) listpackItems() int {
	if e.flags&flagNodeNames != 0 {
		return 3 + e.strings()
	}
	return 4 + e.strings()
}

// write writes the entry as its id and an array of names and values.
func (e entry) write(out *resp.Writer) {
	out.Array(2)
	e.id.write(out)
	out.Array(2 * e.fields)
	names := &e.body
	if e.flags&flagNodeNames != 0 {
		names = &e.names
	}
	for i := 0; i < e.fields && !out.Full(); i++ {
		out.Bulk(names.string())
		out.Bulk(e.body.string())
	}
}
