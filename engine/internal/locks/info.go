package locks

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// replySteps is the price of describing h.
func (h *holder) replySteps() int64 {
	const stepsEach = 12
	return stepsEach + int64((len(h.owner)+len(h.value))/cost.BytesPerStep)
}

// millisLeft returns how long h lasts if neither it nor its lease is renewed.
func (l *lock) millisLeft(c *core.Ctx, h *holder) int64 {
	if id := l.ties.LeaseOf(h.owner); id != 0 {
		return min(h.deadline-c.Now, c.LeaseMillisLeft(id))
	}
	return h.deadline - c.Now
}

func info(c *core.Ctx, args [][]byte) error {
	namesWaiters := len(args) > 2
	if len(args) > 3 || namesWaiters && !keyword.Is(args[2], "waiters") {
		return core.ErrSyntax
	}
	l, err := core.Get[*lock](c, args[1])
	out := c.Out
	if l == nil {
		out.Null()
		return err
	}
	waiters := c.InLine(args[1]) // first, since on a fork it ends the read
	fields := 4
	if namesWaiters {
		fields++
	}
	out.Map(fields)
	out.BulkString("mode")
	out.BulkString(l.mode.String())
	out.BulkString("permits")
	out.Int(int64(l.mode))
	out.BulkString("holders")
	out.Array(l.byToken.Len())
	l.byToken.Scan(func(_ uint64, h *holder) bool {
		c.Visit(h.replySteps())
		out.Array(4)
		out.BulkString(h.owner)
		out.Int(int64(h.token))
		out.BulkString(h.value)
		out.Int(l.millisLeft(c, h))
		return true
	})
	out.BulkString("waiters")
	out.Int(int64(waiters))
	if namesWaiters {
		out.BulkString("queue")
		out.Array(waiters)
		for owner := range c.NamesInLine(args[1]) {
			c.ReplyBulk(nocopy.Bytes(owner))
		}
	}
	return nil
}
