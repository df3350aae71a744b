package core

import (
	"iter"
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const subscriptionsPart = "subscriptions"

// Topic is one of the three namespaces of pub/sub.
type Topic int

// The topics.
const (
	Channel Topic = iota
	Pattern
	ShardChannel
	topics
)

// Bytes accounted to a subscriber, to each of its subscriptions, and once to each name. A
// subscription also counts its name, which its connection keeps and a snapshot writes.
const (
	subscriberBytes   = 320
	subscriptionBytes = 64
	audienceBytes     = 88
	patternBytes      = 40 // on top, for its place in the index
)

// subscriptions are replicated, so that PUBLISH and PUBSUB count the whole
// cluster, and a subscription begins and ends at a place in the log.
type subscriptions struct {
	byName   [topics]shrinkingMap[string, *audience]
	byClient clientTable[subscriber]
	patterns *btree.Tree[indexedPattern]
	bytes    int64
}

// audience is the subscribers of one name, in no order.
type audience struct {
	name    string
	members []*subscriber
}

type subscriber struct {
	who       Client
	positions [topics]shrinkingMap[*audience, int] // among the members
	bytes     int64                                // as if it were alone in each audience
}

func newSubscriptions() Part {
	return &subscriptions{byClient: newClientTable[subscriber](), patterns: btree.New(indexedPattern.before)}
}

func subscriptionSize(nameLength int) int64 { return subscriptionBytes + Allocated(nameLength) }

func audienceSize(topic Topic, nameLength int) int64 {
	if topic == Pattern {
		return audienceBytes + patternBytes + Allocated(nameLength)
	}
	return audienceBytes + Allocated(nameLength)
}

// audiences returns those that sub is in. sub may be nil.
func (sub *subscriber) audiences(topic Topic) map[*audience]int {
	if sub == nil {
		return nil
	}
	return sub.positions[topic].m
}

func (s *subscriptions) add(who Client, topic Topic, name []byte) {
	sub, a := s.byClient.get(who), s.byName[topic].m[string(name)]
	if _, has := sub.audiences(topic)[a]; has {
		return
	}
	if sub == nil {
		sub = &subscriber{who: who, bytes: subscriberBytes}
		s.byClient.set(who, sub)
		s.bytes += subscriberBytes
	}
	if a == nil {
		a = &audience{name: string(name)}
		s.byName[topic].set(a.name, a)
		s.bytes += audienceSize(topic, len(name))
		if topic == Pattern {
			s.patterns.Set(indexPattern(a))
		}
	}
	sub.positions[topic].set(a, len(a.members))
	a.members = append(a.members, sub)
	sub.bytes += subscriptionSize(len(name)) + audienceSize(topic, len(name))
	s.bytes += subscriptionSize(len(name))
}

func (s *subscriptions) remove(who Client, topic Topic, name []byte) {
	sub, a := s.byClient.get(who), s.byName[topic].m[string(name)]
	position, has := sub.audiences(topic)[a]
	if !has {
		return
	}
	s.leave(topic, a, position)
	sub.positions[topic].remove(a)
	sub.bytes -= subscriptionSize(len(name)) + audienceSize(topic, len(name))
	if sub.bytes == subscriberBytes {
		s.release(who)
	}
}

// leave takes the member at position out of a, whose last member moves there.
func (s *subscriptions) leave(topic Topic, a *audience, position int) {
	last := len(a.members) - 1
	a.members[position] = a.members[last]
	a.members[position].positions[topic].m[a] = position
	a.members = slices.Delete(a.members, last, last+1)
	s.bytes -= subscriptionSize(len(a.name))
	if last < cap(a.members)/4 {
		a.members = slices.Clone(a.members)
	}
	if last == 0 {
		s.byName[topic].remove(a.name)
		s.bytes -= audienceSize(topic, len(a.name))
		if topic == Pattern {
			s.patterns.Delete(indexPattern(a))
		}
	}
}

func (s *subscriptions) release(who Client) {
	sub := s.byClient.take(who)
	if sub == nil {
		return
	}
	s.bytes -= subscriberBytes
	for topic := range topics {
		for a, position := range sub.audiences(topic) {
			s.leave(topic, a, position)
		}
	}
}

func (c *Ctx) conn() Client { return Client{c.origin, c.Op.Conn} }

// AdmitSubscriptions returns an error unless there is room to Subscribe the connection to all of names.
func (c *Ctx) AdmitSubscriptions(topic Topic, names [][]byte) error {
	sub := c.subscriptions.byClient.get(c.conn())
	var held, growth int64
	if sub == nil {
		growth = subscriberBytes
	} else {
		held = sub.bytes
	}
	for _, name := range names {
		if _, has := sub.audiences(topic)[c.subscriptions.byName[topic].m[string(name)]]; !has {
			growth += subscriptionSize(len(name)) + audienceSize(topic, len(name))
		}
	}
	return c.admit(heldSubscriptions, held, growth)
}

// Subscribe subscribes the connection to name.
func (c *Ctx) Subscribe(topic Topic, name []byte) { c.subscriptions.add(c.conn(), topic, name) }

// Unsubscribe ends a subscription, if the connection has it.
func (c *Ctx) Unsubscribe(topic Topic, name []byte) { c.subscriptions.remove(c.conn(), topic, name) }

func (sub *subscriber) names(topic Topic) iter.Seq[string] {
	return func(yield func(string) bool) {
		for a := range sub.audiences(topic) {
			if !yield(a.name) {
				return
			}
		}
	}
}

// Subscribed returns the connection's subscriptions, sorted.
func (c *Ctx) Subscribed(topic Topic) []string {
	return slices.Sorted(c.Subscriptions(c.conn(), topic))
}

// SubscribedCount returns how many subscriptions the connection has.
func (c *Ctx) SubscribedCount(topic Topic) int {
	return len(c.subscriptions.byClient.get(c.conn()).audiences(topic))
}

// ActiveNames returns, sorted, the names that anyone subscribes to.
func (s *State) ActiveNames(topic Topic) []string {
	names := slices.AppendSeq(make([]string, 0, s.ActiveCount(topic)), maps.Keys(s.subscriptions.byName[topic].m))
	slices.Sort(names)
	return names
}

// ActiveCount returns how many names of a topic anyone subscribes to.
func (s *State) ActiveCount(topic Topic) int { return len(s.subscriptions.byName[topic].m) }

// ActiveCounts is ActiveCount for each topic.
func (s *State) ActiveCounts() (channels, patterns, shardChannels int) {
	return s.ActiveCount(Channel), s.ActiveCount(Pattern), s.ActiveCount(ShardChannel)
}

// Subscribers returns how many connections subscribe to name.
func (s *State) Subscribers(topic Topic, name []byte) int {
	if a := s.subscriptions.byName[topic].m[string(name)]; a != nil {
		return len(a.members)
	}
	return 0
}

func (s *subscriptions) Freeze() func(*rdb.Writer) {
	type frozenSubscriber struct {
		who   Client
		names [topics][]string
	}
	all := make([]frozenSubscriber, 0, s.byClient.Len())
	for who, sub := range s.byClient.all() {
		frozen := frozenSubscriber{who: who}
		for topic := range topics {
			frozen.names[topic] = slices.AppendSeq(make([]string, 0, len(sub.audiences(topic))), sub.names(topic))
		}
		all = append(all, frozen)
	}
	return func(w *rdb.Writer) {
		w.Len(uint64(len(all)))
		for _, sub := range all {
			sub.who.encode(w)
			for _, names := range sub.names {
				w.Len(uint64(len(names)))
				for _, name := range slices.Sorted(slices.Values(names)) { // a copy, as several may read the view
					w.String(name)
				}
			}
		}
	}
}

func (s *subscriptions) Load(_ *State, r *rdb.Reader) {
	Repeat(r, func() {
		who := decodeClient(r)
		for topic := range topics {
			Repeat(r, func() { s.add(who, topic, r.Bytes()) })
		}
	})
}
