package changefeed

import (
	"sort"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// headerBytes is about what a message takes beside its key and changes.
const headerBytes = 64

// changeList is whole revisions, encoded once for all who get them in the same protocol.
type changeList struct {
	changes      []engine.ConfigChange
	bytes        int
	resp2, resp3 *encoding
}

type encoding struct {
	resp.Shared
	starts []int // of each change
}

// firstAfter returns the index of the first change above a revision.
func (l *changeList) firstAfter(revision uint64) int {
	return sort.Search(len(l.changes), func(i int) bool { return l.changes[i].Revision() > revision })
}

// write writes the changes from the index first on.
func (l *changeList) write(w *resp.Writer, first int) {
	cached := &l.resp2
	if w.RESP3 {
		cached = &l.resp3
	}
	if *cached == nil {
		*cached = l.encode(w.RESP3)
	}
	e := *cached
	w.Array(len(l.changes) - first)
	if first == 0 {
		w.RawShared(&e.Shared)
	} else {
		w.RawShared(&resp.Shared{Text: e.Text[e.starts[first]:]})
	}
}

func (l *changeList) encode(resp3 bool) *encoding {
	w, e := resp.Writer{RESP3: resp3}, &encoding{starts: make([]int, len(l.changes))}
	for i, change := range l.changes {
		e.starts[i] = w.Len()
		change.Write(&w)
	}
	e.Text = w.Bytes()
	return e
}

// outgoing is the messages for one client that are made while its subscriber is locked.
type outgoing struct {
	subscriber     *Subscriber
	messages       []message
	backlog, limit int // the backlog includes the messages
}

// message is cfg.changes if it has a list, cfg.ended if it has an error, and else cfg.progress.
type message struct {
	sub   *subscription
	list  *changeList
	first int
	err   error
}

func (o *outgoing) hasRoom() bool { return o.backlog < o.limit }

// changes sends those from the index first on, which have brought sub to its position.
func (o *outgoing) changes(sub *subscription, list *changeList, first int) {
	o.add(message{sub: sub, list: list, first: first})
	o.backlog += list.bytes
}

func (o *outgoing) progress(sub *subscription) { o.add(message{sub: sub}) }

func (o *outgoing) ended(sub *subscription, reason error) { o.add(message{sub: sub, err: reason}) }

func (o *outgoing) add(m message) {
	m.sub.told, m.sub.quietTicks = m.sub.position, 0
	o.messages = append(o.messages, m)
	o.backlog += headerBytes + len(m.sub.Key)
}

func (o *outgoing) sendAndUnlock() {
	defer o.subscriber.unlock()
	if len(o.messages) == 0 {
		return
	}
	o.subscriber.client.Push(func(w *resp.Writer) {
		for _, m := range o.messages {
			m.write(w)
		}
	})
}

func (m message) write(w *resp.Writer) {
	begin := func(elements int, kind string) {
		w.Push(elements)
		w.BulkString(kind)
		w.BulkString(m.sub.Key)
		w.Int(m.sub.id)
	}
	switch {
	case m.err != nil:
		begin(4, "cfg.ended")
		w.BulkString(m.err.Error())
	case m.list == nil:
		begin(4, "cfg.progress")
		w.Int(int64(m.sub.position))
	default:
		begin(5, "cfg.changes")
		w.Int(int64(m.sub.position))
		m.list.write(w, m.first)
	}
}
