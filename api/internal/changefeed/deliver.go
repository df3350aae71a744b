package changefeed

import (
	"maps"
	"slices"
)

// maxQuietTicks may pass before a subscription is told that it still lives.
const maxQuietTicks = 3

// batch is what one round has for a group.
type batch struct {
	// It holds the group's changes above from, up to upTo, unless they were too many and dropped.
	changeList
	from, upTo uint64
	dropped    bool
	err        error // that follows the changes
	members    []*subscription
}

// delivery is a batch for one of its members.
type delivery struct {
	sub   *subscription
	batch *batch
}

// round is what has gathered while the last one was sent. So the busier the hub is, the
// more changes share a message.
type round struct {
	batches []*batch
	ticked  []*Subscriber
	last    bool
}

func (h *Hub) run() {
	defer close(h.stopped)
	for range h.wake {
		r := h.takeRound()
		deliver(r.batches)
		for _, s := range r.ticked {
			s.tick()
		}
		if r.last {
			return
		}
	}
}

func (h *Hub) takeRound() round {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := round{batches: make([]*batch, len(h.due)), last: h.closed != nil}
	for i, g := range h.due {
		b := g.next
		b.upTo, b.err, b.members = g.feed.revision, g.feed.err, slices.Clone(g.members)
		r.batches[i], g.next = b, nil
	}
	for _, f := range h.moved {
		f.delivered, f.moved = f.revision, false
	}
	if h.ticked {
		r.ticked = slices.Collect(maps.Keys(h.subscribers))
	}
	h.due, h.moved, h.gatheredBytes, h.ticked = nil, nil, 0, false
	return r
}

// deliver sorts the batches by client, so that each gets its messages in one write.
func deliver(batches []*batch) {
	var subscribers []*Subscriber
	for _, b := range batches {
		for _, sub := range b.members {
			s := sub.subscriber
			if len(s.due) == 0 {
				subscribers = append(subscribers, s)
			}
			s.due = append(s.due, delivery{sub, b})
		}
	}
	for _, s := range subscribers {
		s.deliver()
	}
}

func (s *Subscriber) deliver() {
	out := s.lock()
	defer out.sendAndUnlock()
	for _, d := range s.due {
		if !d.sub.ended {
			s.offer(out, d.sub, d.batch)
		}
		if d.batch.err != nil {
			s.end(out, d.sub, d.batch.err)
		}
	}
	s.due = nil
}

// offer sends a subscription what it lacks of a batch, or leaves it to catch up on that.
func (s *Subscriber) offer(out *outgoing, sub *subscription, b *batch) {
	first := b.firstAfter(sub.position) // it may have joined, or caught up, in the middle
	switch {
	case b.upTo <= sub.position || first == len(b.changes) && !b.dropped:
	case sub.isBehind():
		sub.goal = max(sub.goal, b.upTo)
	case b.dropped || !out.hasRoom():
		sub.position, sub.goal = max(sub.position, b.from), b.upTo
		s.queue(sub)
	default:
		sub.position = b.upTo
		out.changes(sub, &b.changeList, first)
	}
}

// tick runs after a round's batches, so a subscription that is in step has had all of them.
func (s *Subscriber) tick() {
	out := s.lock()
	defer out.sendAndUnlock()
	if out.backlog == 0 {
		s.account.Progress() // or the budget would take a quiet client for a stalled one, and evict it
	}
	for _, sub := range s.subscriptions {
		if !sub.isBehind() {
			sub.position = max(sub.position, sub.group.feed.delivered)
		}
		sub.quietTicks++
		if (sub.position > sub.told || sub.quietTicks >= maxQuietTicks) && out.hasRoom() {
			out.progress(sub)
		}
	}
}
