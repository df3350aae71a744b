package workload

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// spareDB is a database that only this workload uses.
	spareDB = "9"
	// watchedMarks is how many of the newest marks are kept, and readMarks how many of them a reader looks at.
	watchedMarks = 24
	readMarks    = 5
)

// flushing checks that FLUSHDB is all or nothing across shards. Clients set keys in every
// shard, each once. When one of these marks is seen gone, a flush has taken effect since it
// was sent, so all that were acknowledged before then must be gone as well.
type flushing struct {
	layout  Layout
	flushes turns

	mu    sync.Mutex
	names int
	marks []mark
	// flushedAfter is a time after which some flush is known to have taken effect.
	flushedAfter time.Duration
	// A flush may yet take effect while any is unanswered, and else did so by lastFlushEnded.
	unanswered     int
	lastFlushEnded time.Duration
}

// mark is a key whose SET was acknowledged.
type mark struct {
	key string
	set Result
}

func (w *flushing) Roles() []func(Client) {
	return []func(Client){
		func(c Client) {
			if w.flushes.take(c) {
				w.flush(c)
			}
			w.mark(c)
		},
		w.reader,
	}
}

func (w *flushing) mark(c Client) {
	w.mu.Lock()
	w.names++
	name := fmt.Sprint("flush-", w.names, "-")
	w.mu.Unlock()
	owners := shuffled(c, w.layout.Owners())
	commands := [][]string{{"SELECT", spareDB}}
	for _, shard := range owners[:min(len(owners), chainKeys)] {
		commands = append(commands, cmd("SET", w.layout.Tag(name, shard), "x"))
	}
	results := c.Pipeline(commands...)
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := 1; i < len(results); i++ {
		if results[i].Outcome == Acked {
			w.marks = append(w.marks[max(0, len(w.marks)+1-watchedMarks):], mark{commands[i][1], results[i]})
		}
	}
}

func (w *flushing) flush(c Client) Result {
	w.mu.Lock()
	w.unanswered++
	w.mu.Unlock()
	r := c.Pipeline(cmd("SELECT", spareDB), cmd("FLUSHDB"))[1]
	if r.Outcome == Acked {
		c.Count("flushes")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if r.Outcome != Open {
		w.unanswered--
	}
	if r.Outcome == Acked {
		w.flushedAfter, w.lastFlushEnded = max(w.flushedAfter, r.Sent), max(w.lastFlushEnded, r.Ended)
	}
	return r
}

func (w *flushing) reader(c Client) {
	w.mu.Lock()
	marks, flushedAfter := slices.Clone(w.marks), w.flushedAfter
	w.mu.Unlock()
	marks = shuffled(c, marks)[:min(len(marks), readMarks)]
	commands := [][]string{{"SELECT", spareDB}, {pick(c, "READONLY", "READWRITE")}}
	for _, m := range marks {
		commands = append(commands, cmd("EXISTS", m.key))
	}
	for i, r := range c.Pipeline(commands...)[2:] {
		if r.Outcome == Acked {
			flushedAfter = w.saw(c, marks[i], r.Reply.Int() == 1, flushedAfter)
		}
	}
}

// saw judges a read that followed a flush after that time, and returns the time for the next.
func (w *flushing) saw(c Client, m mark, present bool, flushedAfter time.Duration) time.Duration {
	if present {
		if m.set.Ended < flushedAfter {
			c.Violated("flush: it is seen in part: %s was set by %v, and has outlived a flush after %v", m.key, m.set.Ended, flushedAfter)
		}
		return flushedAfter
	}
	w.mu.Lock()
	explained := w.unanswered > 0 || w.lastFlushEnded >= m.set.Sent
	w.flushedAfter = max(w.flushedAfter, m.set.Sent)
	w.mu.Unlock()
	if !explained {
		c.Violated("flush: %s is gone, though every flush since it was set at %v was refused", m.key, m.set.Sent)
	}
	return max(flushedAfter, m.set.Sent)
}

func (w *flushing) Check(c Client) {
	w.reader(c)
	insist(c, "flush", func() Result { return w.flush(c) })
	w.reader(c)
}
