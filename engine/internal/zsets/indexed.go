package zsets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Bytes accounted for an indexed set's own structures.
const (
	indexedBytes       = 400
	indexedMemberBytes = 64
)

// indexed is the large representation.
type indexed struct {
	scores    *dict.Table[float64]
	order     tree
	nameBytes int64 // allocated for all names
}

func newIndexed(seed uint64) *indexed {
	return &indexed{scores: dict.New[float64](seed), order: newTree()}
}

// indexAll returns an indexed set of entries, which are in order, and not none.
func indexAll(seed uint64, entries []entry) *indexed {
	x := &indexed{order: buildTree(entries)}
	x.scores = dict.Build(seed, len(entries), func(i int) (string, float64) { return entries[i].name, entries[i].score })
	for _, e := range entries {
		x.nameBytes += cost.Allocated(len(e.name))
	}
	return x
}

func (x *indexed) size() int64 {
	return indexedBytes + indexedMemberBytes*int64(x.scores.Len()) + x.nameBytes
}

func (x *indexed) clone() *indexed {
	return &indexed{scores: x.scores.Clone(), order: x.order.clone(), nameBytes: x.nameBytes}
}

func (x *indexed) rank(m Member) int {
	return x.order.search(func(other Member) bool { return compare(other, m) < 0 })
}

// put adds m or changes its score, and reports whether it is new.
func (x *indexed) put(m Member) bool {
	name, score, added := x.scores.Upsert(m.Name)
	if added {
		x.nameBytes += cost.Allocated(len(name))
	} else {
		x.order.remove(x.rank(Member{m.Name, *score}))
	}
	*score = m.Score
	x.order.insert(x.rank(m), entry{m.Score, name})
	return added
}

// push adds a new member that comes after all others.
func (x *indexed) push(m Member) {
	name, score, _ := x.scores.Upsert(m.Name)
	*score = m.Score
	x.nameBytes += cost.Allocated(len(name))
	x.order.insert(x.scores.Len()-1, entry{m.Score, name})
}

func (x *indexed) remove(name []byte) bool {
	score, found := x.scores.Delete(name)
	if found {
		x.order.remove(x.rank(Member{name, score}))
		x.nameBytes -= cost.Allocated(len(name))
	}
	return found
}

func (x *indexed) removeSlice(first, n int) {
	for range n {
		name := x.order.remove(first).name
		x.scores.Delete(nocopy.Bytes(name))
		x.nameBytes -= cost.Allocated(len(name))
	}
}
