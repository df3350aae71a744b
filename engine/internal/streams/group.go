package streams

import (
	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// unknown stands for a count of entries that cannot be told, and for the time of
// something that has not happened.
const unknown = -1

// Bytes accounted for a group, a consumer and a pending entry, with their
// places in trees that are about half full.
const (
	groupBytes    = 290
	consumerBytes = 210
	deliveryBytes = 136
)

// group is a consumer group.
type group struct {
	last       id    // the last id delivered
	read       int64 // how many entries were ever added up to last, or unknown
	pending    *btree.Tree[delivery]
	consumers  btree.Map[string, *consumer]
	longNames  int // consumers whose name is over longNameBytes
	generation uint64
}

// delivery is an entry that was delivered and awaits its acknowledgement.
type delivery struct {
	id       id
	time     int64 // of the last delivery
	count    int64
	consumer string // shares its bytes with the consumer's name
}

type consumer struct {
	name       string
	seen       int64 // when it last tried to read or claim
	active     int64 // when that last got it a pending entry, or unknown
	pending    *btree.Tree[id]
	generation uint64
}

// group returns the named group for reading, or nil. s may be nil.
func (s *stream) group(name []byte) *group {
	if s == nil {
		return nil
	}
	g, _ := s.groups.Get(nocopy.String(name))
	return g
}

// editGroup is group for changing.
func (s *stream) editGroup(name []byte) *group {
	g := s.group(name)
	if g != nil && g.generation != s.generation {
		g = &group{g.last, g.read, g.pending.Copy(), g.consumers.Copy(), g.longNames, s.generation}
		s.groups.Set(string(name), g)
	}
	return g
}

func (s *stream) addGroup(name []byte, last id, read int64) *group {
	g := &group{
		last: last, read: read, generation: s.generation,
		pending: btree.New(func(a, b delivery) bool { return a.id.less(b.id) }),
	}
	s.groups.Set(string(name), g)
	s.bytes += groupBytes + cost.Allocated(len(name))
	return g
}

func (s *stream) removeGroup(name []byte) bool {
	g, found := s.groups.Delete(string(name))
	if found {
		s.bytes -= groupBytes + cost.Allocated(len(name))
		g.consumers.Scan(func(_ string, who *consumer) bool {
			s.bytes -= who.size()
			return true
		})
	}
	return found
}

func (who *consumer) size() int64 {
	return consumerBytes + cost.Allocated(len(who.name)) + deliveryBytes*int64(who.pending.Len())
}

// editConsumer returns the named consumer for changing, or nil. Like the other
// methods that change a group, it needs one from editGroup.
func (g *group) editConsumer(name string) *consumer {
	who, found := g.consumers.Get(name)
	if found && who.generation != g.generation {
		who = &consumer{who.name, who.seen, who.active, who.pending.Copy(), g.generation}
		g.consumers.Set(who.name, who)
	}
	return who
}

func (s *stream) addConsumer(g *group, name string, now int64) *consumer {
	who := &consumer{name, now, unknown, btree.New(id.less), g.generation}
	g.consumers.Set(name, who)
	s.bytes += who.size()
	if len(name) > longNameBytes {
		g.longNames++
	}
	return who
}

// removeConsumer removes a consumer with its pending entries, and returns it or nil.
func (s *stream) removeConsumer(g *group, name string) *consumer {
	who, found := g.consumers.Delete(name)
	if found {
		s.bytes -= who.size()
		if len(name) > longNameBytes {
			g.longNames--
		}
		who.pending.Scan(func(a id) bool {
			g.pending.Delete(delivery{id: a})
			return true
		})
	}
	return who
}

// assign makes d pending for who, in place of any earlier delivery of that entry.
func (s *stream) assign(g *group, who *consumer, d delivery) {
	d.consumer = who.name
	if earlier, found := g.pending.Load(d); !found {
		s.bytes += deliveryBytes
	} else if earlier.consumer == who.name {
		return
	} else {
		g.editConsumer(earlier.consumer).pending.Delete(d.id)
	}
	who.pending.Load(d.id)
}

// acknowledge reports whether a was pending, which it no longer is.
func (s *stream) acknowledge(g *group, a id) bool {
	d, found := g.pending.Delete(delivery{id: a})
	if found {
		g.editConsumer(d.consumer).pending.Delete(a)
		s.bytes -= deliveryBytes
	}
	return found
}

// scanPending visits in order the deliveries from lo on, of one consumer or, if
// who is nil, of all, until visit returns false.
func (g *group) scanPending(who *consumer, lo id, visit func(delivery) bool) {
	if who == nil {
		g.pending.Ascend(delivery{id: lo}, visit)
		return
	}
	who.pending.Ascend(lo, func(a id) bool {
		d, _ := g.pending.Get(delivery{id: a})
		return visit(d)
	})
}

// idleFor reports whether the last delivery was at least ms ago.
func (d delivery) idleFor(ms, now int64) bool { return ms <= 0 || now-d.time >= ms }

// advance moves g on to the next live entry, a.
func (s *stream) advance(g *group, a id) {
	if g.read != unknown && !s.hasGapFrom(a) {
		g.read++
	} else if s.added != 0 {
		g.read = s.addedUpTo(a)
	}
	g.last = a
}

// lag returns how many entries g has yet to be given, if that can be told.
func (s *stream) lag(g *group) (lag int64, known bool) {
	read := g.read
	if s.added == 0 || read == unknown || s.hasGapFrom(g.last) {
		read = s.addedUpTo(g.last)
	}
	return s.added - read, read != unknown
}

// hasGapFrom reports whether XDEL may have left a hole at or after a.
func (s *stream) hasGapFrom(a id) bool {
	return s.length > 0 && !s.maxDeleted.isZero() && !s.maxDeleted.less(s.first) && !s.maxDeleted.less(a)
}

// addedUpTo returns how many entries were ever added up to a. It does not count
// them, so for most ids the answer is unknown.
func (s *stream) addedUpTo(a id) int64 {
	switch {
	case s.added == 0:
		return 0
	case s.last.less(a):
		return unknown
	case a == s.last || s.length == 0:
		return s.added
	case s.hasGapFrom(id{}) || s.first.less(a):
		return unknown
	case a == s.first:
		return s.added - s.length + 1
	}
	return s.added - s.length
}
