package core

import (
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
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

// subscriptions are replicated, so that PUBLISH and PUBSUB count the whole
// cluster, and a subscription begins and ends at a place in the log.
type subscriptions struct {
	byName   [topics]roster
	byClient map[Client]*[topics]map[string]struct{}
}

func newSubscriptions() Part {
	return &subscriptions{byName: [topics]roster{{}, {}, {}}, byClient: map[Client]*[topics]map[string]struct{}{}}
}

func (s *subscriptions) add(who Client, topic Topic, name string) {
	if s.byClient[who] == nil {
		s.byClient[who] = &[topics]map[string]struct{}{{}, {}, {}}
	}
	s.byClient[who][topic][name] = struct{}{}
	s.byName[topic].add(name, who)
}

func (s *subscriptions) remove(who Client, topic Topic, name string) {
	own := s.byClient[who]
	if own == nil {
		return
	}
	delete(own[topic], name)
	s.byName[topic].remove(name, who)
	if len(own[Channel])+len(own[Pattern])+len(own[ShardChannel]) == 0 {
		delete(s.byClient, who)
	}
}

func (s *subscriptions) of(who Client, topic Topic) map[string]struct{} {
	if own := s.byClient[who]; own != nil {
		return own[topic]
	}
	return nil
}

func (s *subscriptions) release(who Client) {
	for topic := range topics {
		for name := range s.of(who, topic) {
			s.remove(who, topic, name)
		}
	}
}

func (c *Ctx) conn() Client { return Client{c.origin, c.Op.Conn} }

// Subscribe subscribes the connection to name.
func (c *Ctx) Subscribe(topic Topic, name []byte) { c.subscriptions.add(c.conn(), topic, string(name)) }

// Unsubscribe ends a subscription, if the connection has it.
func (c *Ctx) Unsubscribe(topic Topic, name []byte) {
	c.subscriptions.remove(c.conn(), topic, string(name))
}

// Subscribed returns the connection's subscriptions, sorted.
func (c *Ctx) Subscribed(topic Topic) []string {
	return slices.Sorted(maps.Keys(c.subscriptions.of(c.conn(), topic)))
}

// SubscribedCount returns how many subscriptions the connection has.
func (c *Ctx) SubscribedCount(topic Topic) int { return len(c.subscriptions.of(c.conn(), topic)) }

// ActiveNames returns, sorted, the names that anyone subscribes to.
func (s *State) ActiveNames(topic Topic) []string {
	return slices.Sorted(maps.Keys(s.subscriptions.byName[topic]))
}

// ActiveCounts returns how many names of each topic anyone subscribes to.
func (s *State) ActiveCounts() (channels, patterns, shardChannels int) {
	names := &s.subscriptions.byName
	return len(names[Channel]), len(names[Pattern]), len(names[ShardChannel])
}

// Subscribers returns how many connections subscribe to name.
func (s *State) Subscribers(topic Topic, name []byte) int {
	return len(s.subscriptions.byName[topic][string(name)])
}

// Publish sends message to a Channel or ShardChannel, and returns the number
// of receivers in the cluster.
func (c *Ctx) Publish(topic Topic, channel, message []byte) int {
	s, text := c.State, &[2]resp.Shared{{Text: channel}, {Text: message}}
	if topic == ShardChannel {
		return s.deliver(topic, channel, text, View("smessage"))
	}
	var matching []string
	for pattern := range s.subscriptions.byName[Pattern] {
		if c.match(View(pattern), channel, new(int), maxMessageGlobSteps) {
			matching = append(matching, pattern)
		}
	}
	slices.Sort(matching)
	receivers := s.deliver(topic, channel, text, View("message"))
	for _, pattern := range matching {
		receivers += s.deliver(Pattern, View(pattern), text, View("pmessage"), View(pattern))
	}
	c.ChargeLevel1(int64(receivers))
	return receivers
}

// deliver sends parts, and then the channel and message in text.
func (s *State) deliver(topic Topic, name []byte, text *[2]resp.Shared, parts ...[]byte) int {
	subscribers := s.subscriptions.byName[topic][string(name)]
	for who := range subscribers {
		if who.Origin == s.Host.Origin {
			s.Host.Observer.Push(who.ID, func(w *resp.Writer) {
				w.Push(len(parts) + len(text))
				for _, part := range parts {
					w.Bulk(part)
				}
				w.BulkShared(&text[0])
				w.BulkShared(&text[1])
			})
		}
	}
	return len(subscribers)
}

func (s *subscriptions) Freeze() func(*rdb.Writer) {
	return EncodeNow(func(w *rdb.Writer) {
		w.Len(uint64(len(s.byClient)))
		for _, who := range sortedClients(s.byClient) {
			who.encode(w)
			for _, names := range s.byClient[who] {
				w.Len(uint64(len(names)))
				for _, name := range slices.Sorted(maps.Keys(names)) {
					w.String(name)
				}
			}
		}
	})
}

func (s *subscriptions) Load(_ *State, r *rdb.Reader) {
	Repeat(r, func() {
		who := decodeClient(r)
		for topic := range topics {
			Repeat(r, func() { s.add(who, topic, r.String()) })
		}
	})
}
