package changefeed

import (
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
)

// feed follows one store for all its subscriptions. The hub's lock guards it.
type feed struct {
	source, db int
	key        []byte
	// revision is how far the changes have been gathered, or 0 while there is no store.
	revision uint64
	// delivered is how far they have been passed on. Only the hub's goroutine uses it.
	delivered uint64

	groups map[string]*group // by prefix
	left   int               // how many groups have left that map, which keeps their room
	// lengths has those of the prefixes, ascending. So a change takes at most one look-up for
	// each byte of its path, however many prefixes there are.
	lengths []prefixLength

	touched, moved bool  // it is in those lists of the hub
	err            error // why it has ended
}

type prefixLength struct{ bytes, prefixes int }

// countPrefix notes that prefix has come, with a delta of 1, or gone, with -1.
func (f *feed) countPrefix(prefix string, delta int) {
	i, found := slices.BinarySearchFunc(f.lengths, len(prefix), func(l prefixLength, bytes int) int { return l.bytes - bytes })
	if !found {
		f.lengths = slices.Insert(f.lengths, i, prefixLength{bytes: len(prefix)})
	}
	f.lengths[i].prefixes += delta
	if f.lengths[i].prefixes == 0 {
		f.lengths = slices.Delete(f.lengths, i, i+1)
	}
}

// group is the subscriptions of one prefix. The hub's lock guards it.
type group struct {
	feed    *feed
	prefix  string
	members []*subscription
	next    *batch // nil unless the group is due
}

// join adds a subscription to the store that has that revision now. The state machine stands still.
func (h *Hub) join(sub *subscription, state *engine.State, revision uint64) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed != nil {
		return h.closed
	}
	f := h.feedOf(sub.Topic, revision)
	g := f.groups[sub.Prefix]
	if g == nil {
		g = &group{feed: f, prefix: sub.Prefix}
		f.groups[g.prefix] = g
		f.countPrefix(g.prefix, 1)
	}
	sub.group, sub.place = g, len(g.members)
	g.members = append(g.members, sub)
	h.sources[sub.Group].state, h.subscribers[sub.subscriber] = state, struct{}{}
	h.count.Add(1)
	h.sources[sub.Group].replica.Listen(1)
	return nil
}

func (h *Hub) feedOf(topic Topic, revision uint64) *feed {
	feeds := h.feeds[topic.Key]
	if i := slices.IndexFunc(feeds, func(f *feed) bool { return f.db == topic.DB }); i >= 0 {
		return feeds[i]
	}
	f := &feed{source: topic.Group, db: topic.DB, key: []byte(topic.Key), revision: revision, groups: map[string]*group{}}
	h.feeds[topic.Key] = append(feeds, f)
	return f
}

// leave undoes join. last says that its subscriber has no other subscription.
func (h *Hub) leave(sub *subscription, last bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	g := sub.group
	end := len(g.members) - 1
	g.members[sub.place] = g.members[end]
	g.members[sub.place].place = sub.place
	g.members = slices.Delete(g.members, end, end+1)
	switch {
	case end == 0:
		h.removeGroup(g)
	case end < cap(g.members)/4:
		g.members = slices.Clone(g.members)
	}
	if last {
		delete(h.subscribers, sub.subscriber)
	}
	h.count.Add(-1)
	h.sources[sub.Group].replica.Listen(-1)
}

func (h *Hub) removeGroup(g *group) {
	f := g.feed
	f.groups = without(f.groups, g.prefix, &f.left)
	f.countPrefix(g.prefix, -1)
	if len(f.groups) == 0 && f.err == nil {
		h.removeFeed(f)
	}
}

func (h *Hub) removeFeed(f *feed) {
	key := string(f.key)
	h.feeds[key] = slices.DeleteFunc(h.feeds[key], func(other *feed) bool { return other == f })
	if len(h.feeds[key]) == 0 {
		h.feeds = without(h.feeds, key, &h.left)
	}
}

// without deletes key from m. A map keeps the room of the keys that have left it, so once
// those outnumber the rest it returns a copy. left counts them.
func without[K comparable, V any](m map[K]V, key K, left *int) map[K]V {
	delete(m, key)
	*left++
	if *left <= len(m) {
		return m
	}
	*left = 0
	return maps.Collect(maps.All(m))
}

// follow gathers the changes that f has not seen.
func (h *Hub) follow(f *feed, state *engine.State) {
	if f.err != nil || len(f.groups) == 0 {
		return
	}
	history, err := engine.ConfigHistoryAfter(state, f.db, f.key, f.revision)
	if err != nil {
		h.fail(f, err)
		return
	}
	if history.Revision == f.revision {
		return
	}
	for change := range history.After(f.revision) {
		path := change.Path()
		for _, length := range f.lengths {
			if length.bytes > len(path) {
				break
			}
			if g := f.groups[path[:length.bytes]]; g != nil {
				h.gather(h.batchOf(g), change)
			}
		}
	}
	f.revision = history.Revision
	if !f.moved {
		f.moved = true
		h.moved = append(h.moved, f)
	}
}

func (h *Hub) batchOf(g *group) *batch {
	if g.next == nil {
		g.next = &batch{from: g.feed.revision}
		h.due = append(h.due, g)
	}
	return g.next
}

func (h *Hub) gather(b *batch, change engine.ConfigChange) {
	switch {
	case b.dropped:
	case h.gatheredBytes+change.Size() > h.maxGatheredBytes:
		h.gatheredBytes -= b.bytes
		b.changes, b.bytes, b.dropped = nil, 0, true
	default:
		b.changes = append(b.changes, change)
		b.bytes += change.Size()
		h.gatheredBytes += change.Size()
	}
}

// fail ends a feed. Whoever subscribes to its key from now on gets a new one.
func (h *Hub) fail(f *feed, reason error) {
	f.err = reason
	h.removeFeed(f)
	for _, g := range f.groups {
		h.batchOf(g)
	}
}
