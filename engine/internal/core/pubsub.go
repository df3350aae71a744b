package core

import (
	"iter"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Topic is one of the three namespaces of pub/sub.
type Topic clients.Topic

// The topics.
const (
	Channel      = Topic(clients.Channel)
	Pattern      = Topic(clients.Pattern)
	ShardChannel = Topic(clients.ShardChannel)
)

// AdmitSubscriptions returns an error unless there is room to Subscribe the connection to all of names.
func (c *Ctx) AdmitSubscriptions(topic Topic, names [][]byte) error {
	held, growth := c.clients.Subscriptions.Growth(c.conn(), clients.Topic(topic), names)
	return c.admit(heldSubscriptions, held, growth)
}

// Subscribe subscribes the connection to name.
func (c *Ctx) Subscribe(topic Topic, name []byte) {
	c.clients.Subscriptions.Add(c.conn(), clients.Topic(topic), name)
}

// Unsubscribe ends a subscription, if the connection has it.
func (c *Ctx) Unsubscribe(topic Topic, name []byte) {
	c.clients.Subscriptions.Remove(c.conn(), clients.Topic(topic), name)
}

// Subscriptions iterates, in no order, over what a connection subscribes to.
func (s *State) Subscriptions(conn Client, topic Topic) iter.Seq[string] {
	return s.clients.Subscriptions.NamesOf(clients.Client(conn), clients.Topic(topic))
}

// Subscribed returns the connection's subscriptions, sorted.
func (c *Ctx) Subscribed(topic Topic) []string {
	return slices.Sorted(c.Subscriptions(Client(c.conn()), topic))
}

// SubscribedCount returns how many subscriptions the connection has.
func (c *Ctx) SubscribedCount(topic Topic) int {
	return c.clients.Subscriptions.CountOf(c.conn(), clients.Topic(topic))
}

// ActiveNames returns, sorted, the names that anyone subscribes to.
func (s *State) ActiveNames(topic Topic) []string {
	names := make([]string, 0, s.ActiveCount(topic))
	for name := range s.clients.Subscriptions.Audiences(clients.Topic(topic)) {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

// ActiveCount returns how many names of a topic anyone subscribes to.
func (s *State) ActiveCount(topic Topic) int {
	return s.clients.Subscriptions.CountAudiences(clients.Topic(topic))
}

// ActiveCounts is ActiveCount for each topic.
func (s *State) ActiveCounts() (channels, patterns, shardChannels int) {
	return s.ActiveCount(Channel), s.ActiveCount(Pattern), s.ActiveCount(ShardChannel)
}

// Subscribers returns how many connections subscribe to name.
func (s *State) Subscribers(topic Topic, name []byte) int {
	if a := s.clients.Subscriptions.Audience(clients.Topic(topic), name); a != nil {
		return a.Len()
	}
	return 0
}

const (
	// deliverySteps is the price of a message for each receiver, beside its bytes.
	deliverySteps = 8
	// matchSteps is that of a pattern that matches, which has to be sorted.
	matchSteps = 8
)

// Publish sends message to a Channel or ShardChannel, and returns the number of
// receivers in the cluster. If that is too much work, it ends the command before anyone has it.
func (c *Ctx) Publish(topic Topic, channel, message []byte) int {
	if topic == Channel && c.layout.IsShard() {
		c.reserveOutbox(channel, message)
	}
	return c.publish(topic, channel, message, func() bool {
		c.Visit(0)
		return true
	})
}

// publish charges for its work, and asks mayGoOn before each long part of it.
func (c *Ctx) publish(topic Topic, channel, message []byte, mayGoOn func() bool) (receivers int) {
	if topic == Channel && c.layout.IsShard() { // which cannot know the receivers
		if mayGoOn() {
			c.post(channel, message)
		}
		return 0
	}
	var patterns []*clients.Audience
	kind := "smessage"
	if topic == Channel {
		kind, patterns = "message", c.matchingPatterns(channel, mayGoOn)
	}
	count := func(a *clients.Audience, nameBytes int) {
		receivers += a.Len()
		c.Charge(int64(a.Len()) * (deliverySteps + int64((nameBytes+len(channel)+len(message))/cost.BytesPerStep)))
	}
	direct := c.clients.Subscriptions.Audience(clients.Topic(topic), channel)
	if direct != nil {
		count(direct, 0)
	}
	for _, a := range patterns {
		count(a, len(a.Name()))
	}
	if !mayGoOn() || receivers == 0 {
		return 0
	}
	text := &[2]resp.Shared{{Text: channel}, {Text: message}}
	if direct != nil {
		c.deliver(direct, text, nocopy.Bytes(kind))
	}
	for _, a := range patterns {
		c.deliver(a, text, nocopy.Bytes("pmessage"), nocopy.Bytes(a.Name()))
	}
	if topic == Channel {
		c.ChargeLevel1(int64(receivers))
	}
	return receivers
}

// matchingPatterns returns, by name, the audiences of the patterns that match channel.
func (c *Ctx) matchingPatterns(channel []byte, mayGoOn func() bool) (matching []*clients.Audience) {
	switch {
	case c.ActiveCount(Pattern) == 0:
	case c.Level() == Level1:
		matching = c.level1Patterns(channel)
	default:
		c.clients.Subscriptions.CandidatePatterns(nocopy.String(channel), c, func(a *clients.Audience) bool {
			if !mayGoOn() {
				return false
			}
			c.Charge(cost.LookupSteps)
			if c.match(nocopy.Bytes(a.Name()), channel, new(int), maxMessageGlobSteps) {
				matching = append(matching, a)
			}
			return true
		})
	}
	c.Charge(matchSteps * int64(len(matching)))
	slices.SortFunc(matching, func(a, b *clients.Audience) int { return strings.Compare(a.Name(), b.Name()) })
	return matching
}

// deliver sends this node's members of a the parts, and then the channel and message in text.
func (s *State) deliver(a *clients.Audience, text *[2]resp.Shared, parts ...[]byte) {
	write := func(w *resp.Writer) {
		w.Push(len(parts) + len(text))
		for _, part := range parts {
			w.Bulk(part)
		}
		w.BulkShared(&text[0])
		w.BulkShared(&text[1])
	}
	for i := range a.Len() {
		if who := a.Member(i); who.Origin == s.Host.Origin {
			s.Host.Observer.Push(who.ID, write)
		}
	}
}
