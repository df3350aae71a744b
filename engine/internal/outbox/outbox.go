// Package outbox carries pub/sub messages from a shard's log to that of the control group,
// which has the subscribers. A shard numbers its messages, and the control group remembers
// how far it has got with each shard. So any node may relay them, any number of times, and
// each is delivered once and in order.
//
// Nothing here has a lock. Messages are immutable, and a Clone may be read on another goroutine.
package outbox

import (
	"maps"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// overheadBytes is what a message takes beside its texts.
const overheadBytes = 96

// Message is one that was published to a channel.
type Message struct{ Channel, Text []byte }

// Size returns the bytes accounted to m.
func (m Message) Size() int64 { return int64(overheadBytes + len(m.Channel) + len(m.Text)) }

// Queue is a shard's latest messages. They are numbered from 1. The zero value is empty.
type Queue struct {
	dropped  uint64 // how many came before those that it holds
	messages []Message
	bytes    int64
}

// Span returns the messages that the queue holds: those after one number, up to another.
func (q *Queue) Span() (after, last uint64) { return q.dropped, q.dropped + uint64(len(q.messages)) }

// Add appends a copy of m. It drops the oldest messages to stay within maxBytes, but never m.
func (q *Queue) Add(m Message, maxBytes int64) {
	for len(q.messages) > 0 && q.bytes+m.Size() > maxBytes {
		q.DropUpTo(q.dropped + 1)
	}
	both := slices.Concat(m.Channel, m.Text)
	q.messages = append(q.messages, Message{both[:len(m.Channel)], both[len(m.Channel):]})
	q.bytes += m.Size()
}

// DropUpTo forgets the messages up to that number.
func (q *Queue) DropUpTo(number uint64) {
	for ; len(q.messages) > 0 && q.dropped < number; q.dropped++ {
		q.bytes -= q.messages[0].Size()
		q.messages = q.messages[1:] // not cleared, as a clone may share it
	}
	if len(q.messages) == 0 {
		q.messages = nil
	}
}

// After returns the messages that it holds after that number, and the number of the first.
// They take at most maxBytes, unless there is only one.
func (q *Queue) After(number uint64, maxBytes int64) (first uint64, messages []Message) {
	after, last := q.Span()
	number = min(max(number, after), last)
	messages = q.messages[number-after:]
	for i, m := range messages {
		maxBytes -= m.Size()
		if maxBytes < 0 && i > 0 {
			return number + 1, messages[:i]
		}
	}
	return number + 1, messages
}

// Clone returns a copy that is only read.
func (q *Queue) Clone() *Queue { return new(*q) }

// Encode writes the queue.
func (q *Queue) Encode(w *rdb.Writer) {
	w.Len(q.dropped)
	w.Len(uint64(len(q.messages)))
	for _, m := range q.messages {
		w.Bytes(m.Channel)
		w.Bytes(m.Text)
	}
}

// Decode fills an empty queue from what Encode wrote.
func (q *Queue) Decode(r *rdb.Reader) {
	q.dropped = r.Len()
	codec.Repeat(r, func() { q.Add(Message{r.Bytes(), r.Bytes()}, math.MaxInt64) })
}

// Receipts is how far the control group has got with each shard's messages.
type Receipts map[int]uint64

// unknown is the receipt of a shard that may have lost messages, and so reuse their numbers.
const unknown = math.MaxUint64

// Of returns the number of a shard's last message that was delivered.
func (rs Receipts) Of(shard int) uint64 {
	if rs[shard] == unknown {
		return 0
	}
	return rs[shard]
}

// Accept notes count messages of a shard, numbered from first. It returns how many of them
// have come before, and whether earlier ones never did.
func (rs Receipts) Accept(shard int, first uint64, count int) (repeats int, gap bool) {
	delivered, before := rs[shard], first-1
	if delivered == unknown {
		delivered = before
	}
	rs[shard] = max(delivered, before+uint64(count))
	if before > delivered {
		return 0, true
	}
	return int(min(delivered-before, uint64(count))), false
}

// Forget makes a shard's next messages count as new, whatever their numbers.
func (rs Receipts) Forget(shard int) { rs[shard] = unknown }

// Encode writes the receipts.
func (rs Receipts) Encode(w *rdb.Writer) {
	w.Len(uint64(len(rs)))
	for _, shard := range slices.Sorted(maps.Keys(rs)) {
		w.Len(uint64(shard))
		w.Len(rs[shard])
	}
}

// Decode adds what Encode wrote.
func (rs Receipts) Decode(r *rdb.Reader) {
	codec.Repeat(r, func() {
		shard := int(r.Len())
		rs[shard] = r.Len()
	})
}
