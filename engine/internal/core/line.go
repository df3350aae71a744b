package core

import "github.com/redoubt-kv/redoubt/engine/internal/btree"

// line is the commands that wait at one key to be served strictly in turn. Only
// the first is ever tried, so the length of a line costs nothing.
type line struct {
	inOrder *btree.Tree[*waiter]
	places  shrinkingMap[string, place] // by Wait.Line
}

const lineBytes = 500 // accounted beside its waiters

// place is shared by the commands of one name. A request that was sent again is
// thus served right after its original, or instead of it.
type place struct {
	number   uint64
	commands int
}

func (ws *waiters) joinLine(w *waiter) {
	l := ws.lines[w.db].m[string(w.Keys[0])]
	if l == nil {
		l = &line{inOrder: btree.New(func(a, b *waiter) bool { return compareWaiters(a, b) < 0 })}
		ws.lines[w.db].set(string(w.Keys[0]), l)
		ws.bytes += lineBytes + Allocated(len(w.Keys[0]))
	}
	p := l.places.m[w.Line]
	if p.commands > 0 {
		w.place = p.number
	}
	l.places.set(w.Line, place{w.place, p.commands + 1})
	l.inOrder.Set(w)
}

// leaveLine also has whoever is then first tried again.
func (ws *waiters) leaveLine(w *waiter) {
	key := w.Keys[0]
	l := ws.lines[w.db].m[string(key)]
	if others := l.places.m[w.Line].commands - 1; others > 0 {
		l.places.set(w.Line, place{w.place, others})
	} else {
		l.places.remove(w.Line)
	}
	if l.inOrder.Delete(w); l.inOrder.Len() == 0 {
		ws.lines[w.db].remove(string(key))
		ws.bytes -= lineBytes + Allocated(len(key))
	} else {
		ws.signal(w.db, key)
	}
}

// LeaveLine ends, with a null reply, the waits of that name in the line at key.
func (c *Ctx) LeaveLine(key, name []byte) {
	l := c.waiters.lines[c.DB].m[string(key)]
	for l != nil && l.places.m[string(name)].commands > 0 {
		var leaving *waiter
		l.inOrder.Ascend(&waiter{place: l.places.m[string(name)].number}, func(w *waiter) bool {
			leaving = w
			return false
		})
		c.Charge(leaving.steps())
		out := c.writerFor(leaving)
		out.Null()
		c.wake(leaving, out)
	}
}

func (ws *waiters) firstInLine(k dbKey) (first *waiter) {
	if l := ws.lines[k.db].m[k.key]; l != nil {
		first, _ = l.inOrder.Min()
	}
	return first
}
