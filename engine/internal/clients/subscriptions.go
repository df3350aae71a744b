package clients

import (
	"iter"
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Topic is one of the three namespaces of pub/sub.
type Topic int

// The topics, in the order in which a snapshot holds them.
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

// Subscriptions are replicated, so that PUBLISH and PUBSUB count the whole
// cluster, and a subscription begins and ends at a place in the log.
type Subscriptions struct {
	byName   [topics]shrinkingMap[string, *Audience]
	byClient clientTable[subscriber]
	patterns *btree.Tree[indexedPattern]
	bytes    int64
}

// Audience is the subscribers of one channel or pattern. It is never empty.
type Audience struct {
	name    string
	members []*subscriber
}

// Name returns the channel or pattern.
func (a *Audience) Name() string { return a.name }

// Len returns the number of subscribers.
func (a *Audience) Len() int { return len(a.members) }

// Member returns the subscriber at a position below Len. Their order differs between replicas.
func (a *Audience) Member(position int) Client { return a.members[position].who }

type subscriber struct {
	who       Client
	positions [topics]shrinkingMap[*Audience, int] // among the members
	bytes     int64                                // as if it were alone in each audience
}

// NewSubscriptions returns Subscriptions without any.
func NewSubscriptions() *Subscriptions {
	return &Subscriptions{byClient: newClientTable[subscriber](), patterns: btree.New(indexedPattern.before)}
}

func subscriptionSize(nameLength int) int64 { return subscriptionBytes + cost.Allocated(nameLength) }

func audienceSize(topic Topic, nameLength int) int64 {
	if topic == Pattern {
		return audienceBytes + patternBytes + cost.Allocated(nameLength)
	}
	return audienceBytes + cost.Allocated(nameLength)
}

// audiences returns those that sub is in. sub may be nil.
func (sub *subscriber) audiences(topic Topic) map[*Audience]int {
	if sub == nil {
		return nil
	}
	return sub.positions[topic].m
}

func (sub *subscriber) names(topic Topic) iter.Seq[string] {
	return func(yield func(string) bool) {
		for a := range sub.audiences(topic) {
			if !yield(a.name) {
				return
			}
		}
	}
}

// Growth returns the bytes accounted to a client's subscriptions, and at most how many names would add.
func (s *Subscriptions) Growth(who Client, topic Topic, names [][]byte) (held, growth int64) {
	sub := s.byClient.get(who)
	if sub == nil {
		growth = subscriberBytes
	} else {
		held = sub.bytes
	}
	for _, name := range names {
		if _, has := sub.audiences(topic)[s.Audience(topic, name)]; !has {
			growth += subscriptionSize(len(name)) + audienceSize(topic, len(name))
		}
	}
	return held, growth
}

// Add subscribes a client to name, unless it is subscribed already.
func (s *Subscriptions) Add(who Client, topic Topic, name []byte) {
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
		a = &Audience{name: string(name)}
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

// Remove ends a subscription, if the client has it.
func (s *Subscriptions) Remove(who Client, topic Topic, name []byte) {
	sub, a := s.byClient.get(who), s.byName[topic].m[string(name)]
	position, has := sub.audiences(topic)[a]
	if !has {
		return
	}
	s.leave(topic, a, position)
	sub.positions[topic].remove(a)
	sub.bytes -= subscriptionSize(len(name)) + audienceSize(topic, len(name))
	if sub.bytes == subscriberBytes {
		s.Release(who)
	}
}

// leave takes the member at position out of a, whose last member moves there.
func (s *Subscriptions) leave(topic Topic, a *Audience, position int) {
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

// Release ends all of a client's subscriptions.
func (s *Subscriptions) Release(who Client) {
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

// Any reports whether anyone subscribes to anything.
func (s *Subscriptions) Any() bool { return s.byClient.Len() > 0 }

// NamesOf iterates, in no order, over what a client subscribes to.
func (s *Subscriptions) NamesOf(who Client, topic Topic) iter.Seq[string] {
	return s.byClient.get(who).names(topic)
}

// CountOf returns how many names a client subscribes to.
func (s *Subscriptions) CountOf(who Client, topic Topic) int {
	return len(s.byClient.get(who).audiences(topic))
}

// Audience returns the subscribers of name, or nil.
func (s *Subscriptions) Audience(topic Topic, name []byte) *Audience {
	return s.byName[topic].m[string(name)]
}

// Audiences iterates, in no order, over the names that anyone subscribes to.
func (s *Subscriptions) Audiences(topic Topic) iter.Seq2[string, *Audience] {
	return maps.All(s.byName[topic].m)
}

// CountAudiences returns how many names anyone subscribes to.
func (s *Subscriptions) CountAudiences(topic Topic) int { return len(s.byName[topic].m) }

// Freeze returns a function that writes the subscriptions as they are now.
func (s *Subscriptions) Freeze() func(*rdb.Writer) {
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

// Decode adds what Freeze wrote.
func (s *Subscriptions) Decode(r *rdb.Reader) {
	codec.Repeat(r, func() {
		who := decodeClient(r)
		for topic := range topics {
			codec.Repeat(r, func() { s.Add(who, topic, r.Bytes()) })
		}
	})
}
