package lists

import (
	"errors"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	maxListpackSize = &core.Setting{
		Name: "list-max-listpack-size", Alias: "list-max-ziplist-size", Default: "-2",
		Summary: "The largest list kept in one piece: a number of elements, or -1 to -5 for 4 to 64 KiB.",
		Parse:   core.IntSetting(math.MinInt32, math.MaxInt32),
	}
	compressDepth = &core.Setting{
		Name: "list-compress-depth", Default: "0",
		Summary: "Accepted, but has no effect: lists are not compressed.",
		Parse:   core.IntSetting(0, math.MaxInt32),
	}
)

// countedListBytes bounds a small list when the setting is a number of elements.
const countedListBytes = 8192

// limit is the most that a small list holds.
type limit struct {
	count, bytes int
	counted      bool
}

func limitOf(s *core.State) limit {
	n := s.Setting(maxListpackSize)
	if n >= 0 {
		return limit{int(max(n, 1)), countedListBytes, true}
	}
	// The count stops one push of very many empty elements, which add no bytes
	// to the estimate in makeRoom.
	size := 2048 << min(-n, 5)
	return limit{size, size, false}
}

func (lim limit) holds(count, weight int) bool {
	return count <= lim.count && lpsize.Empty+weight <= lim.bytes
}

// makeRoom turns a small list large if it could not take elems as well. Like
// Redis, it estimates them by their length alone.
func (l *List) makeRoom(lim limit, elems ...[]byte) {
	if l.chain == nil && !lim.takes(l.total, elems) {
		l.enlarge()
	}
}

// takes reports whether a small list stays small with elems added.
func (lim limit) takes(list tally, elems [][]byte) bool {
	for _, elem := range elems {
		list.weight += len(elem)
	}
	return lim.holds(list.count+len(elems), list.weight)
}

func (l *List) enlarge() {
	l.chain = newChain()
	l.chain.replace(0, 0, l.small)
	l.chain.rebalance(0, 1)
	l.small = chunk{}
}

// shrink turns a large list small once it is down to half the limit, so that
// one near the limit does not convert back and forth.
func (l *List) shrink(lim limit) {
	if lim.counted {
		lim.count /= 2
	} else {
		lim.bytes /= 2
	}
	if l.chain != nil && lim.holds(l.Len(), l.total.weight) {
		l.small.splice(0, 0, slices.Collect(l.All())...)
		l.chain = nil
	}
}

// load appends elem to a list under construction, which stays small if it can.
func (l *List) load(elem []byte, lim limit) {
	if l.chain == nil && !lim.holds(l.Len()+1, l.total.weight+lpsize.Entry(elem)) {
		l.enlarge()
	}
	l.push(right, elem)
}

// RDBType implements core.Value.
func (*List) RDBType() rdb.Type { return rdb.TypeList }

// Encode implements core.Value.
func (l *List) Encode(w *rdb.Writer) {
	w.Len(uint64(l.Len()))
	for elem := range l.All() {
		w.Bytes(elem)
	}
}

// Note implements core.Noted: it marks the large encoding.
func (l *List) Note() (note []byte, essential bool) {
	if l.chain == nil {
		return nil, false
	}
	return []byte{1}, false
}

func decode(d core.Decoding) core.Value {
	l, lim := new(List), limitOf(d.State)
	if d.Exact {
		lim = limit{count: math.MaxInt, bytes: math.MaxInt}
		if len(d.Note) > 0 {
			l.enlarge()
		}
	}
	d.Track(l.Size)
	d.List(d.Type, func(elem []byte) { l.load(elem, lim) })
	if l.Len() == 0 {
		d.Fail(errors.New("empty list"))
	}
	return l
}
