package core

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// deliverySteps is the price of a message for each receiver, beside its bytes.
	deliverySteps = 8
	// matchSteps is that of a pattern that matches, which has to be sorted.
	matchSteps = 8
)

// indexedPattern files a pattern under its plain beginning, which every channel that matches has too.
type indexedPattern struct {
	beginning string
	audience  *audience // nil sorts after all others
}

func indexPattern(a *audience) indexedPattern {
	if i := strings.IndexAny(a.name, `*?[\`); i >= 0 {
		return indexedPattern{a.name[:i], a}
	}
	return indexedPattern{a.name, a}
}

func (a indexedPattern) before(b indexedPattern) bool {
	if a.beginning != b.beginning {
		return a.beginning < b.beginning
	}
	return a.audience != nil && (b.audience == nil || a.audience.name < b.audience.name)
}

// Publish sends message to a Channel or ShardChannel, and returns the number of
// receivers in the cluster. If that is too much work, it ends the command before anyone has it.
func (c *Ctx) Publish(topic Topic, channel, message []byte) int {
	return c.publish(topic, channel, message, func() bool {
		c.Visit(0)
		return true
	})
}

// publish charges for its work, and asks mayGoOn before each long part of it.
func (c *Ctx) publish(topic Topic, channel, message []byte, mayGoOn func() bool) (receivers int) {
	var patterns []*audience
	kind := "smessage"
	if topic == Channel {
		kind, patterns = "message", c.matchingPatterns(channel, mayGoOn)
	}
	count := func(a *audience, nameBytes int) {
		receivers += len(a.members)
		c.Charge(int64(len(a.members)) * (deliverySteps + int64((nameBytes+len(channel)+len(message))/BytesPerStep)))
	}
	direct := c.subscriptions.byName[topic].m[string(channel)]
	if direct != nil {
		count(direct, 0)
	}
	for _, a := range patterns {
		count(a, len(a.name))
	}
	if !mayGoOn() || receivers == 0 {
		return 0
	}
	text := &[2]resp.Shared{{Text: channel}, {Text: message}}
	if direct != nil {
		c.deliver(direct, text, View(kind))
	}
	for _, a := range patterns {
		c.deliver(a, text, View("pmessage"), View(a.name))
	}
	if topic == Channel {
		c.ChargeLevel1(int64(receivers))
	}
	return receivers
}

// matchingPatterns returns, by name, the audiences of the patterns that match channel.
func (c *Ctx) matchingPatterns(channel []byte, mayGoOn func() bool) (matching []*audience) {
	index := c.subscriptions.patterns
	switch {
	case index.Len() == 0:
	case c.Level() == Level1:
		matching = c.level1Patterns(channel)
	default:
		c.prefixesOf(Text(channel), c.subscriptions.floorOfPatterns, func(beginning string) {
			index.Descend(indexedPattern{beginning: beginning}, func(p indexedPattern) bool {
				if p.beginning != beginning || !mayGoOn() {
					return false
				}
				c.Charge(LookupSteps)
				if c.match(View(p.audience.name), channel, new(int), maxMessageGlobSteps) {
					matching = append(matching, p.audience)
				}
				return true
			})
		})
	}
	c.Charge(matchSteps * int64(len(matching)))
	slices.SortFunc(matching, func(a, b *audience) int { return strings.Compare(a.name, b.name) })
	return matching
}

// floorOfPatterns returns the last beginning of a pattern that is not above text.
func (s *subscriptions) floorOfPatterns(text string) (beginning string, found bool) {
	s.patterns.Descend(indexedPattern{beginning: text}, func(p indexedPattern) bool {
		beginning, found = p.beginning, true
		return false
	})
	return beginning, found
}

// deliver sends parts, and then the channel and message in text.
func (s *State) deliver(a *audience, text *[2]resp.Shared, parts ...[]byte) {
	write := func(w *resp.Writer) {
		w.Push(len(parts) + len(text))
		for _, part := range parts {
			w.Bulk(part)
		}
		w.BulkShared(&text[0])
		w.BulkShared(&text[1])
	}
	for _, sub := range a.members {
		if sub.who.Origin == s.Host.Origin {
			s.Host.Observer.Push(sub.who.ID, write)
		}
	}
}
