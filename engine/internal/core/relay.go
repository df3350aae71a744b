package core

import (
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/outbox"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// In a sharded cluster the control group has the subscribers of channels and patterns. What a
// shard publishes to those, which is keyspace events and the messages of transactions and scripts,
// waits in its outbox until a node has relayed it. Package outbox says why each arrives once.

const (
	outboxPart       = "outbox"
	relayDirective   = "relay"   // shard, first number, and a channel and a text for each message
	relayedDirective = "relayed" // the last number that the control group has

	// maxOutboxBytes bounds an outbox, as does the shard's share for clients.
	maxOutboxBytes = 64 << 20
	// maxRelayBytes bounds the messages of one directive, unless a single one is larger.
	maxRelayBytes = 512 << 10
)

// GapObserver is an Observer that hears when an outbox has overflowed before it was relayed.
type GapObserver interface {
	// MessagesLost reports that subscribers of channels and patterns may have missed messages.
	MessagesLost()
}

// mail is both ends of the relay as a Part. A shard uses the queue, and the control group the receipts.
type mail struct {
	queue    outbox.Queue
	receipts outbox.Receipts
}

func newMail() Part { return &mail{receipts: outbox.Receipts{}} }

func (m *mail) Freeze() func(*rdb.Writer) {
	queue, receipts := m.queue.Clone(), maps.Clone(m.receipts)
	return func(w *rdb.Writer) {
		queue.Encode(w)
		receipts.Encode(w)
	}
}

func (m *mail) Load(_ *State, r *rdb.Reader) {
	m.queue.Decode(r)
	m.receipts.Decode(r)
}

func (m *mail) Survive(Part) Part { return m }

func (*mail) IsUnrestored() {}

// restart follows a recovery, after which the two ends may disagree on the numbers. No subscriber is left.
func (m *mail) restart(l Layout) {
	_, last := m.queue.Span()
	m.queue.DropUpTo(last)
	if l.IsControl() {
		for shard := 1; shard <= l.Slots.Shards(); shard++ {
			m.receipts.Forget(shard)
		}
	}
}

func (c *Ctx) outboxBytes() int64 { return min(maxOutboxBytes, c.Shares().Clients) }

// reserveOutbox ends the command if its operation's messages would overflow even an empty outbox.
func (c *Ctx) reserveOutbox(channel, text []byte) {
	posted := c.work.postedBytes + outbox.Message{Channel: channel, Text: text}.Size()
	if posted > c.outboxBytes() {
		c.refuse(Errorf("a transaction or script with keys may publish at most %d bytes in a sharded cluster", c.outboxBytes()))
	}
	c.work.postedBytes = posted
}

// post adds a message to a shard's outbox.
func (c *Ctx) post(channel, text []byte) {
	m := outbox.Message{Channel: channel, Text: text}
	c.Charge(deliverySteps + m.Size()/postedBytesPerStep)
	c.mail.queue.Add(m, c.outboxBytes())
}

// postedBytesPerStep prices a message for its way through two logs.
const postedBytesPerStep = 16

// Outbox returns which messages a shard holds: those after one number, up to another.
func (s *State) Outbox() (after, last uint64) { return s.mail.queue.Span() }

// Relayed returns the number of a shard's last message that the control group has delivered.
func (s *State) Relayed(shard int) uint64 { return s.mail.receipts.Of(shard) }

// RelayDirective returns the directive that gives the control group the shard's next messages
// after that number, or nil if there are none.
func (s *State) RelayDirective(after uint64) (args [][]byte) {
	first, messages := s.mail.queue.After(after, maxRelayBytes)
	if len(messages) == 0 {
		return nil
	}
	args = [][]byte{[]byte(relayDirective), formatNumber(s.layout.Group), formatNumber(first)}
	for _, m := range messages {
		args = append(args, m.Channel, m.Text)
	}
	return args
}

// RelayedDirective returns the directive by which a shard drops its messages up to that number.
func RelayedDirective(last uint64) [][]byte {
	return [][]byte{[]byte(relayedDirective), formatNumber(last)}
}

func relay(c *Ctx, args [][]byte) error {
	shard, first, pairs := directiveNumber(args[1]), directiveNumber(args[2]), args[3:]
	if !c.layout.IsControl() || shard > uint64(c.layout.Slots.Shards()) || first == 0 || len(pairs)%2 != 0 {
		return errMalformedDirective
	}
	repeats, gap := c.mail.receipts.Accept(int(shard), first, len(pairs)/2)
	if observer, ok := c.Host.Observer.(GapObserver); ok && gap {
		observer.MessagesLost()
	}
	for pair := range slices.Chunk(pairs[2*repeats:], 2) {
		c.publishEvent(pair[0], pair[1])
	}
	c.Out.OK()
	return nil
}

func dropRelayed(c *Ctx, args [][]byte) error {
	c.mail.queue.DropUpTo(directiveNumber(args[1]))
	c.Out.OK()
	return nil
}
