package streams

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// decoder builds a stream from any of its three RDB types.
type decoder struct {
	core.Decoding
	s *stream
}

func decode(input core.Decoding) core.Value {
	d := decoder{input, newStream()}
	s := d.s
	d.Track(s.Size)
	codec.Repeat(d.Reader, d.node)
	unpaid := new(core.Ctx) // whoever decodes pays by the byte
	s.refreshFirst(unpaid)
	// Files from the first versions with streams have wrong lengths, and Redis loads them.
	lenient := d.Type == rdb.TypeStreamListpacks && d.Imported
	d.require(d.Len() == uint64(s.length) || lenient, "its length is not the number of its entries")
	s.last, s.added = d.id(), s.length
	d.require(!s.last.less(s.top(unpaid)), "an entry is above its last ID")
	if d.Type >= rdb.TypeStreamListpacks2 {
		d.id() // the first id, which the entries tell
		s.maxDeleted, s.added = d.id(), int64(d.Len())
	}
	codec.Repeat(d.Reader, d.group)
	d.note()
	return s
}

// require fails the reader unless ok, and reports whether all is well so far.
func (d decoder) require(ok bool, flaw string) bool {
	if !ok {
		d.Fail(errors.New("corrupt stream: " + flaw))
	}
	return d.Err() == nil
}

func (d decoder) id() id { return id{d.Len(), d.Len()} }

func (d decoder) rawID(raw []byte) id {
	if !d.require(len(raw) == rawIDBytes, "an ID has the wrong size") {
		return id{}
	}
	return id{binary.BigEndian.Uint64(raw), binary.BigEndian.Uint64(raw[8:])}
}

func (d decoder) node() {
	base := d.rawID(d.Bytes())
	maxItems := maxForeignItems
	if d.Exact {
		maxItems = math.MaxInt
	}
	const itemBytes = 64
	blob := d.Bytes()
	d.Visit(int64(len(blob)))
	n, err := parseNode(base, blob, int(min(int64(maxItems), d.ScratchLeft()/itemBytes)))
	if err != nil {
		d.Fail(fmt.Errorf("corrupt stream node: %w", err))
		return
	}
	// Checking each node against the one before checks them all.
	inOrder := !base.isZero()
	if prev, ok := d.s.nodes.Max(); ok {
		inOrder = prev.base.less(base)
		for i := prev.node.search(base); i < prev.node.len(); i++ {
			inOrder = inOrder && prev.node.at(i).deleted()
		}
	}
	if d.require(inOrder, "nodes are out of order") {
		d.s.addNode(n.clone(0))
	}
}

// items reads the items of a node's listpack. Once bad, it stays so.
type items struct {
	rest [][]byte
	bad  bool
}

func (it *items) take(n int) [][]byte {
	if n > len(it.rest) {
		it.bad = true
		return nil
	}
	taken := it.rest[:n]
	it.rest = it.rest[n:]
	return taken
}

func (it *items) int() (v int64) {
	if item := it.take(1); item != nil {
		var ok bool
		v, ok = num.ParseInt(item[0])
		it.bad = it.bad || !ok
	}
	return v
}

// count reads a number from least to most.
func (it *items) count(least, most int) int {
	v := it.int()
	if v < int64(least) || v > int64(most) {
		it.bad = true
		return 0
	}
	return int(v)
}

// maxForeignItems bounds a node given to RESTORE. It fits the largest XADD.
const maxForeignItems = 1 << 23

func parseNode(base id, listpack []byte, maxItems int) (*node, error) {
	all, err := rdb.ParseListpack(listpack, maxItems)
	if err != nil {
		return nil, err
	}
	it, most := items{rest: all}, len(all)
	live, dead := it.count(0, most), it.count(0, most)
	n := newNode(base, it.take(it.count(1, most)), 1)
	it.count(0, 0)
	for len(it.rest) > 0 && !it.bad {
		e := entry{flags: byte(it.count(0, flagDeleted|flagNodeNames)), fields: n.names}
		e.id = id{base.ms + uint64(it.int()), base.seq + uint64(it.int())}
		if e.flags&flagNodeNames == 0 {
			e.fields = it.count(1, most)
		}
		body := it.take(e.strings())
		if it.count(e.listpackItems(), e.listpackItems()); !it.bad && !n.add(e, body, 1) {
			return nil, errors.New("entries are out of order")
		}
		if e.deleted() {
			dead--
		} else {
			live--
		}
	}
	if it.bad || live != 0 || dead != 0 || n.len() == 0 {
		return nil, errors.New("items do not match their counts")
	}
	if maxHeaderBytes+n.weight > rdb.MaxStringBytes {
		return nil, errors.New("too large")
	}
	return n, nil
}

// maxHeaderBytes bounds what a node's listpack takes beyond its weight. That
// grows when entries are deleted, and it must still fit a string of RDB then.
const maxHeaderBytes = lpsize.Empty + 4*lpsize.MaxOverhead

func (d decoder) group() {
	name, last := d.Bytes(), d.id()
	read := d.s.addedUpTo(last)
	if d.Type >= rdb.TypeStreamListpacks2 {
		read = int64(d.Len())
	}
	if !d.require(d.s.group(name) == nil, "two groups have one name") {
		return
	}
	g, unowned := d.s.addGroup(name, last, read), map[id]delivery{}
	codec.Repeat(d.Reader, func() {
		next := delivery{id: d.rawID(d.Raw(rawIDBytes)), time: d.Millis(), count: int64(d.Len())}
		_, repeated := unowned[next.id]
		d.require(!repeated, "an entry is pending twice")
		unowned[next.id] = next
	})
	codec.Repeat(d.Reader, func() { d.consumer(g, unowned) })
	d.require(len(unowned) == 0, "a pending entry has no consumer")
}

func (d decoder) consumer(g *group, unowned map[id]delivery) {
	name := d.String()
	if !d.require(g.editConsumer(name) == nil, "two consumers have one name") {
		return
	}
	who := d.s.addConsumer(g, name, d.Millis())
	who.active = who.seen
	if d.Type >= rdb.TypeStreamListpacks3 {
		who.active = d.Millis()
	}
	codec.Repeat(d.Reader, func() {
		owned, found := unowned[d.rawID(d.Raw(rawIDBytes))]
		if d.require(found, "a consumer has an entry that is not pending, or is another's") {
			delete(unowned, owned.id)
			d.s.assign(g, who, owned)
		}
	})
}

func (d decoder) note() {
	if len(d.Note) == 0 {
		return
	}
	rest, ok := d.Note[1:], d.Note[0] == noteVersion
	d.s.eachConsumer(func(who *consumer) {
		ago, n := binary.Varint(rest)
		if ok = ok && n > 0; ok {
			who.active, rest = who.seen-ago, rest[n:]
		}
	})
	d.require(ok && len(rest) == 0, "its note does not match its consumers")
}
