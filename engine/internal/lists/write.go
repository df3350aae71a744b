package lists

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

const errIndexRange core.Error = "ERR index out of range"

func push(to side, create bool) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		l, err := core.Edit[*List](c, args[1])
		if err != nil || l == nil && !create {
			c.Out.Int(0)
			return err
		}
		lim := limitOf(c.State)
		additionOf(l, args[1], lim, 0, args[2:]).draw(c)
		c.Out.Int(int64(give(c, args[1], l, lim, to, args[2:]...)))
		return nil
	}
}

// give pushes elems onto l, the list at key or nil, and returns its new length.
func give(c *core.Ctx, key []byte, l *List, lim limit, to side, elems ...[]byte) int {
	if l == nil {
		l = new(List)
		c.Create(key, l)
	}
	l.makeRoom(lim, elems...)
	l.push(to, elems...)
	if to == left {
		c.Changed(key, core.EventList, "lpush")
	} else {
		c.Changed(key, core.EventList, "rpush")
	}
	return l.Len()
}

// reduced reports a change that may have left l, the list at key, smaller or empty.
func reduced(c *core.Ctx, key []byte, l *List, event string) {
	c.Changed(key, core.EventList, event)
	if l.Len() == 0 {
		c.Remove(key)
	} else if l.chain != nil {
		l.shrink(limitOf(c.State))
		if l.chain == nil {
			c.Charge(int64(l.Len()) * convertSteps)
		}
	}
}

func linsert(c *core.Ctx, args [][]byte) error {
	key, after, pivot, elem := args[1], keyword.Is(args[2], "after"), args[3], args[4]
	if !after && !keyword.Is(args[2], "before") {
		return core.ErrSyntax
	}
	l, err := core.Edit[*List](c, key)
	if l == nil {
		c.Out.Int(0)
		return err
	}
	var index int
	if (search{rank: 1, count: 1}).run(c, l, pivot, func(i int) { index = i }) == 0 {
		c.Out.Int(-1)
		return nil
	}
	if after {
		index++
	}
	c.Visit(l.seekSteps(index) + l.resizeSteps(index, pack.Cost(len(elem))))
	lim := limitOf(c.State)
	additionOf(l, key, lim, 0, args[4:]).draw(c)
	l.makeRoom(lim, elem)
	l.insert(index, elem)
	c.Changed(key, core.EventList, "linsert")
	c.Out.Int(int64(l.Len()))
	return nil
}

func lset(c *core.Ctx, args [][]byte) error {
	l, err := core.Edit[*List](c, args[1])
	if err != nil {
		return err
	}
	if l == nil {
		return argv.ErrNoSuchKey
	}
	index, ok, err := parseIndex(l, args[2])
	if err != nil {
		return err
	}
	if !ok {
		return errIndexRange
	}
	c.Visit(l.seekSteps(index))
	i, off := l.locate(index)
	old, _ := l.chunk(i).At(off)
	elem, lim := args[3], limitOf(c.State)
	c.Visit(l.resizeSteps(index, pack.Cost(len(elem))-pack.Cost(len(old))))
	additionOf(l, args[1], lim, pack.Cost(len(old)), args[3:]).draw(c)
	if l.chain == nil {
		l.makeRoom(lim, elem)
		if l.chain != nil { // which has moved the element
			i, off = l.locate(index)
		}
	}
	l.set(i, off, elem)
	reduced(c, args[1], l, "lset")
	c.Out.OK()
	return nil
}

func lrem(c *core.Ctx, args [][]byte) error {
	count, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	l, err := core.Edit[*List](c, args[1])
	if l == nil {
		c.Out.Int(0)
		return err
	}
	most := l.Len()
	if count != 0 && count != math.MinInt64 {
		most = int(min(max(count, -count), int64(most)))
	}
	removed := l.removeNearest(c, side(count < 0), args[3], most)
	if removed > 0 {
		reduced(c, args[1], l, "lrem")
	}
	c.Out.Int(int64(removed))
	return nil
}

// removeNearest deletes up to most elements equal to elem, those nearest to one side,
// and returns how many. It finds them first, as only that can be cut short.
func (l *List) removeNearest(c *core.Ctx, from side, elem []byte, most int) int {
	wanted, lowest, highest := search{rank: 1, count: int64(most)}, l.Len(), 0
	if from == right {
		wanted.rank = -1
	}
	n := wanted.run(c, l, elem, func(i int) { lowest, highest = min(lowest, i), max(highest, i) })
	if n > 0 {
		// The elements between are passed again, and may move to other chunks.
		c.Visit(l.seekSteps(lowest) + l.resizeSteps(lowest, -1) + int64(highest-lowest)*cost.PackedSteps + int64(n)*(1+l.spliceSteps()))
		l.remove(lowest, elem, n)
	}
	return n
}

func ltrim(c *core.Ctx, args [][]byte) error {
	start, stop, err := parseRange(args)
	if err != nil {
		return err
	}
	l, err := core.Edit[*List](c, args[1])
	if l != nil {
		first, n := argv.Span(start, stop, l.Len())
		c.Visit(l.dropSteps(first) + l.dropSteps(l.Len()-first-n))
		l.drop(left, first)
		l.drop(right, l.Len()-n)
		reduced(c, args[1], l, "ltrim")
	}
	c.Out.OK()
	return err
}
