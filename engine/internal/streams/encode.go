package streams

import (
	"encoding/binary"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// noteVersion begins a note. A varint follows for each consumer of each group,
// in order: how long before it was last seen it was last active.
const noteVersion = 1

// RDBType implements core.Value.
func (*stream) RDBType() rdb.Type { return rdb.TypeStreamListpacks2 }

// Encode implements core.Value.
func (s *stream) Encode(w *rdb.Writer) {
	var lp rdb.ListpackBuilder
	w.Len(uint64(s.nodes.Len()))
	s.nodes.Scan(func(ref nodeRef) bool {
		w.Bytes(ref.base.raw())
		w.Bytes(ref.node.listpack(&lp))
		return w.Err() == nil
	})
	w.Len(uint64(s.length))
	s.last.encode(w)
	s.first.encode(w)
	s.maxDeleted.encode(w)
	w.Len(uint64(s.added))
	w.Len(uint64(s.groups.Len()))
	s.groups.Scan(func(name string, g *group) bool {
		w.String(name)
		g.encode(w)
		return w.Err() == nil
	})
}

func (a id) encode(w *rdb.Writer) {
	w.Len(a.ms)
	w.Len(a.seq)
}

// listpack returns the node as Redis holds it.
func (n *node) listpack(lp *rdb.ListpackBuilder) []byte {
	lp.Reset()
	lp.AddInt(int64(n.live()))
	lp.AddInt(int64(n.dead))
	lp.AddInt(int64(n.names))
	names := cursor(n.data)
	for range n.names {
		lp.AddBytes(names.string())
	}
	lp.AddInt(0)
	for i := range n.len() {
		e := n.at(i)
		lp.AddInt(int64(e.flags))
		lp.AddInt(int64(e.id.ms - n.base.ms))
		lp.AddInt(int64(e.id.seq - n.base.seq))
		if e.flags&flagNodeNames == 0 {
			lp.AddInt(int64(e.fields))
		}
		for range e.strings() {
			lp.AddBytes(e.body.string())
		}
		lp.AddInt(int64(e.listpackItems()))
	}
	return lp.Finish()
}

func (g *group) encode(w *rdb.Writer) {
	g.last.encode(w)
	w.Len(uint64(g.read))
	w.Len(uint64(g.pending.Len()))
	g.pending.Scan(func(d delivery) bool {
		w.Raw(d.id.raw())
		w.Millis(d.time)
		w.Len(uint64(d.count))
		return true
	})
	w.Len(uint64(g.consumers.Len()))
	g.consumers.Scan(func(name string, who *consumer) bool {
		w.String(name)
		w.Millis(who.seen)
		w.Len(uint64(who.pending.Len()))
		who.pending.Scan(func(a id) bool {
			w.Raw(a.raw())
			return true
		})
		return true
	})
}

// Note implements core.Noted: RDB 10 lacks the time a consumer was last active,
// and takes it to be when it was last seen. DUMP leaves the note out, because
// that time only informs, and Redis could not restore the stream with it.
func (s *stream) Note() (note []byte, essential bool) {
	note, needed := []byte{noteVersion}, false
	s.eachConsumer(func(who *consumer) {
		note = binary.AppendVarint(note, who.seen-who.active)
		needed = needed || who.active != who.seen
	})
	if !needed {
		return nil, false
	}
	return note, false
}

func (s *stream) eachConsumer(visit func(*consumer)) {
	s.groups.Scan(func(_ string, g *group) bool {
		g.consumers.Scan(func(_ string, who *consumer) bool {
			visit(who)
			return true
		})
		return true
	})
}
