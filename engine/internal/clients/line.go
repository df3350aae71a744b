package clients

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// line is the commands that wait at one key to be served strictly in turn, as for a
// lock. Only the first is ever tried, so the length of a line costs nothing.
type line struct {
	inOrder *btree.Tree[*Waiter]
	places  shrinkingMap[string, place] // by Wait.Line
}

// lineSize returns the bytes accounted to the line at key, beside its waiters.
func lineSize(key []byte) int64 { return 500 + cost.Allocated(len(key)) }

// place is shared by the commands of one name. A request that was sent again is
// thus served right after its original, or instead of it.
type place struct {
	number   uint64
	commands int
}

func (ws *Waiters) joinLine(w *Waiter) {
	key := w.Keys[0]
	l := ws.lines[w.DB].m[string(key)]
	if l == nil {
		l = &line{inOrder: btree.New(func(a, b *Waiter) bool { return compareWaiters(a, b) < 0 })}
		ws.lines[w.DB].set(string(key), l)
		ws.bytes += lineSize(key)
	}
	p := l.places.m[w.Line]
	if p.commands > 0 {
		w.place = p.number
	}
	l.places.set(w.Line, place{w.place, p.commands + 1})
	l.inOrder.Set(w)
}

// leaveLine also has whoever is then first tried again.
func (ws *Waiters) leaveLine(w *Waiter) {
	key := w.Keys[0]
	l := ws.lines[w.DB].m[string(key)]
	if others := l.places.m[w.Line].commands - 1; others > 0 {
		l.places.set(w.Line, place{w.place, others})
	} else {
		l.places.remove(w.Line)
	}
	l.inOrder.Delete(w)
	if l.inOrder.Len() == 0 {
		ws.lines[w.DB].remove(string(key))
		ws.bytes -= lineSize(key)
	} else {
		ws.Signal(w.DB, key)
	}
}

// LineLen returns how many names stand in line at key.
func (ws *Waiters) LineLen(db int, key []byte) int {
	if l := ws.lines[db].m[string(key)]; l != nil {
		return len(l.places.m)
	}
	return 0
}

// Line iterates in order over the waiters in line at key, each with whether it is the first of its name.
func (ws *Waiters) Line(db int, key []byte) iter.Seq2[*Waiter, bool] {
	return func(yield func(*Waiter, bool) bool) {
		if l := ws.lines[db].m[string(key)]; l != nil {
			var place uint64
			l.inOrder.Scan(func(w *Waiter) bool {
				first := w.place != place
				place = w.place
				return yield(w, first)
			})
		}
	}
}

// FirstInLine returns the waiter whose turn it is at k, or nil.
func (ws *Waiters) FirstInLine(k Key) (first *Waiter) {
	if l := ws.lines[k.DB].m[k.Name]; l != nil {
		first, _ = l.inOrder.Min()
	}
	return first
}

// FirstNamed returns the first waiter of that name in the line at key, or nil.
func (ws *Waiters) FirstNamed(db int, key, name []byte) (first *Waiter) {
	l := ws.lines[db].m[string(key)]
	if l == nil || l.places.m[string(name)].commands == 0 {
		return nil
	}
	l.inOrder.Ascend(&Waiter{place: l.places.m[string(name)].number}, func(w *Waiter) bool {
		first = w
		return false
	})
	return first
}
