package torture

import (
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// watching has transactions change two paths of a config store, while watchers
// list it once and then follow it. The store's own history must be what was
// acknowledged, and each watcher must have seen exactly its part of that.
type watching struct {
	store  string
	writes ledger

	mu        sync.Mutex
	revisions map[string]int64 // as acknowledged, by value
	watchers  map[int]*watcher // by client
}

type watcher struct {
	listed, resume int64
	seen           []string
}

func (w *watching) roles() []func(*client) {
	w.revisions, w.watchers = map[string]int64{}, map[int]*watcher{}
	return []func(*client){w.writer, w.watcher}
}

func (w *watching) writer(c *client) {
	value := c.unique()
	r := c.transact(
		cmd("CFG.RETAIN", w.store, "1000000"),
		cmd("CFG.SET", w.store, "a/"+strconv.Itoa(c.dice.IntN(5)), value, "PX", "500"),
		cmd("CFG.SET", w.store, "last", value),
	)
	w.writes.add(value, r.outcome)
	if len(r.reply.Elems) > 0 {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.revisions[value] = r.reply.Elems[1].Int()
	}
}

func (w *watching) watcher(c *client) {
	c.readOnly = c.id%2 == 0
	w.mu.Lock()
	me := w.watchers[c.id]
	w.mu.Unlock()
	if me == nil {
		if list := c.do("CFG.LIST", w.store).reply.Elems; len(list) > 0 {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.watchers[c.id] = &watcher{listed: list[0].Int(), resume: list[0].Int()}
		}
		return
	}
	r := c.do("CFG.WATCH", w.store, fmt.Sprint(me.resume), "COUNT", pick(c.dice, "1", "100"), "BLOCK", "300").reply.Elems
	if len(r) == 0 {
		return
	}
	if r[0].Int() < me.resume {
		c.violated("watch: %s went back from revision %d to %v", c.node.Name, me.resume, r[0])
	}
	me.resume, me.seen = r[0].Int(), append(me.seen, r[1].Strings()...)
}

func (w *watching) check(c *client) {
	var history []cluster.Reply
	for after := "0"; ; {
		r := c.insist("CFG.WATCH", w.store, after).reply.Elems
		if len(r) == 0 || len(r[1].Elems) == 0 {
			break
		}
		after, history = r[0].Text, append(history, r[1].Elems...)
	}
	for _, change := range history {
		revision, path, value := change.Elems[0].Int(), change.Elems[2].Text, change.Elems[3].Text
		if want, known := w.revisions[value]; known && revision != want {
			c.violated("watch: %v was acknowledged with revision %d", change, want)
		}
		if path == "last" {
			w.writes.find(value)
		}
	}
	w.writes.balance(c, "watch")
	for id, me := range w.watchers {
		var want []string
		for _, change := range history {
			if revision := change.Elems[0].Int(); me.listed < revision && revision <= me.resume {
				want = append(want, change.String())
			}
		}
		if !slices.Equal(me.seen, want) {
			c.violated("watch: client %d saw %d changes after revision %d, which are not the history's %d", id, len(me.seen), me.listed, len(want))
		}
	}
}
