package lists

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// single, as a count, asks for one element that is not wrapped in an array.
const single = -1

func popEvent(from side) string {
	if from == left {
		return "lpop"
	}
	return "rpop"
}

// take pops up to count elements of l, the list at key, and writes them.
func take(c *core.Ctx, key []byte, l *List, from side, count int64) {
	n := 1
	if count == single {
		c.ReplyBulk(l.at(nth(from, 0, l.Len())))
	} else {
		n = int(min(count, int64(l.Len())))
		writeRange(c, l, from, 0, n)
	}
	if n > 0 {
		c.Charge(l.spliceSteps())
		l.drop(from, n)
		reduced(c, key, l, popEvent(from))
	}
}

func pop(from side) core.Handler {
	return func(c *core.Ctx, args [][]byte) (err error) {
		if len(args) > 3 {
			return core.ErrArity(c.Cmd.FullName)
		}
		count := int64(single)
		if len(args) == 3 {
			if count, err = argv.Count(args[2]); err != nil {
				return err
			}
		}
		l, err := core.Edit[*List](c, args[1])
		switch {
		case l != nil:
			take(c, args[1], l, from, count)
		case count == single:
			c.Out.Null()
		default:
			c.Out.NullArray()
		}
		return err
	}
}

// multiPop is a pop from the first of several keys that holds a list.
type multiPop struct {
	keys  [][]byte
	from  side
	count int64
}

// run pops. If there is no list, a blocking command waits until deadline.
func (p multiPop) run(c *core.Ctx, deadline int64) error {
	for i, key := range p.keys {
		if i > 0 {
			c.Visit(cost.LookupSteps)
		}
		l, err := core.Edit[*List](c, key)
		if err != nil {
			return err
		}
		if l != nil {
			c.Out.Array(2)
			c.Out.Bulk(key)
			take(c, key, l, p.from, p.count)
			return nil
		}
	}
	if mayWait(c) {
		return c.Block(core.Wait{Keys: p.keys, Type: typeName, Deadline: deadline})
	}
	c.Out.NullArray()
	return nil
}

func mayWait(c *core.Ctx) bool { return c.Cmd.Flags&core.Blocking != 0 && c.CanBlock() }

func blockingPop(from side) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		deadline, err := c.Timeout(args[len(args)-1])
		if err != nil {
			return err
		}
		return multiPop{args[1 : len(args)-1], from, single}.run(c, deadline)
	}
}

func parseSide(arg []byte) (side, error) {
	if keyword.Is(arg, "right") {
		return right, nil
	}
	if keyword.Is(arg, "left") {
		return left, nil
	}
	return left, core.ErrSyntax
}

func lmpop(c *core.Ctx, args [][]byte) error {
	p, err := c.ParseMultiPop(args, "left", "right")
	if err != nil {
		return err
	}
	from := left
	if p.FromLast {
		from = right
	}
	return multiPop{p.Keys, from, p.Count}.run(c, p.Deadline)
}

// lmove is LMOVE and BLMOVE.
func lmove(c *core.Ctx, args [][]byte) error {
	from, err := parseSide(args[3])
	if err != nil {
		return err
	}
	to, err := parseSide(args[4])
	if err != nil {
		return err
	}
	return move(c, args, from, to)
}

// rpoplpush is RPOPLPUSH and BRPOPLPUSH.
func rpoplpush(c *core.Ctx, args [][]byte) error { return move(c, args, right, left) }

// move takes the keys from args and, for a blocking command, the timeout.
func move(c *core.Ctx, args [][]byte, from, to side) (err error) {
	var deadline int64
	if c.Cmd.Flags&core.Blocking != 0 {
		if deadline, err = c.Timeout(args[len(args)-1]); err != nil {
			return err
		}
	}
	source, err := core.Edit[*List](c, args[1])
	switch {
	case err != nil:
		return err
	case source == nil && mayWait(c):
		return c.Block(core.Wait{Keys: args[1:2], Type: typeName, Deadline: deadline})
	case source == nil:
		c.Out.Null()
		return nil
	}
	destination, err := core.Edit[*List](c, args[2])
	if err != nil {
		return err
	}
	elem := source.at(nth(from, 0, source.Len()))
	lim := limitOf(c.State)
	drawForMove(c, args[1:3], source, destination, lim, elem)
	elem = bytes.Clone(elem)
	source.drop(from, 1)
	give(c, args[2], destination, lim, to, elem)
	reduced(c, args[1], source, popEvent(from))
	c.ReplyBulk(elem)
	return nil
}
