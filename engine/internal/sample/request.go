package sample

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxRandomCount bounds the repeats that a negative count may ask for.
const maxRandomCount = 10_000_000

// Request is what follows the key in SRANDMEMBER, HRANDFIELD or ZRANDMEMBER.
type Request struct {
	counted    bool
	count      int64 // negative if picks may repeat
	withValues bool
}

// Handle runs a whole command on the collection of type C at args[1]. See Parse
// for word and Reply for writeValue.
func Handle[C interface {
	core.Value
	comparable
}, V any](c *core.Ctx, args [][]byte, word string, source func(C) Source[V], writeValue func(*resp.Writer, V)) error {
	request, err := Parse(args[2:], word)
	if err != nil {
		return err
	}
	var missing C
	collection, err := core.Get[C](c, args[1])
	switch {
	case err != nil:
		return err
	case collection == missing:
		request.ReplyMissing(c)
		return nil
	}
	s := source(collection)
	s.Bytes = collection.Size()
	return Reply(c, request, s, writeValue)
}

// Parse reads "[count [word]]". word is "withvalues", "withscores", or empty
// for a command that has no such option.
func Parse(args [][]byte, word string) (Request, error) {
	switch {
	case len(args) == 0:
		return Request{}, nil
	case word == "" && len(args) > 1:
		return Request{}, core.ErrSyntax
	}
	count, err := argv.IntIn(args[0], -math.MaxInt64, math.MaxInt64, nil)
	withValues := len(args) > 1
	switch {
	case err != nil:
		return Request{}, err
	case withValues && (len(args) > 2 || !keyword.Is(args[1], word)):
		return Request{}, core.ErrSyntax
	case withValues && max(count, -count) > math.MaxInt64/2:
		return Request{}, argv.ErrOutOfRange
	}
	return Request{true, count, withValues}, nil
}

// ReplyMissing answers for a key that does not exist.
func (q Request) ReplyMissing(c *core.Ctx) {
	if q.counted {
		c.Out.Array(0)
	} else {
		c.Out.Null()
	}
}

// Reply answers with picks from s, or refuses more than maxRandomCount
// repeats. writeValue is called only if the request asked for values.
func Reply[V any](c *core.Ctx, q Request, s Source[V], writeValue func(*resp.Writer, V)) error {
	if q.count < -maxRandomCount {
		return argv.ErrOutOfRange
	}
	if !q.counted {
		s.affordOne(c)
		name, _ := s.One(c.Rand())
		c.Out.Bulk(name)
		return nil
	}
	n, pick := int(min(q.count, int64(s.Len))), s.Distinct
	if q.count < 0 {
		n, pick = int(-q.count), s.Repeated
		s.affordRepeated(c, n)
	} else {
		s.AffordDistinct(c, n)
	}
	if q.withValues {
		c.Visit(valueSteps * int64(n))
	}
	if q.withValues && !c.Out.RESP3 {
		c.Out.Array(2 * n)
	} else {
		c.Out.Array(n)
	}
	for name, value := range pick(c.Rand(), n) {
		if c.Out.Full() {
			break
		}
		if q.withValues && c.Out.RESP3 {
			c.Out.Array(2)
		}
		if c.Out.Bulk(name); q.withValues {
			writeValue(c.Out, value)
		}
	}
	return nil
}
