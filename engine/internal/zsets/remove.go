package zsets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// end is the end of a set that is popped.
type end bool

const (
	lowest  end = false
	highest end = true
)

// shrunk reports that s lost members, and removes key if they were the last.
func shrunk(c *core.Ctx, key []byte, s *Set, event string) {
	c.Changed(key, core.EventSortedSet, event)
	if s.Len() == 0 {
		c.Remove(key)
	}
}

// takeSlice is removeSlice at c's expense.
func (s *Set) takeSlice(c *core.Ctx, first, n int) {
	before := s.Size()
	switch {
	case n == s.Len():
		before = 0 // its members are not looked at
	case s.large != nil:
		c.Visit(int64(n) * (2*cost.LookupSteps + s.seekSteps()))
	default:
		c.Visit(s.scanSteps())
	}
	s.removeSlice(first, n)
	c.Charge(max(before-s.Size(), 0) / cost.BytesPerStep)
}

func zrem(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*Set](c, args[1])
	if err != nil {
		return err
	}
	for _, name := range args[2:] {
		c.Visit(s.editSteps(name))
	}
	var removed int64
	for _, name := range args[2:] {
		if s != nil && s.remove(name) {
			removed++
		}
	}
	if removed > 0 {
		shrunk(c, args[1], s, "zrem")
	}
	c.Out.Int(removed)
	return nil
}

func zremrange(by axis) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		in, err := parseInterval(c, by, args[2], args[3])
		if err != nil {
			return err
		}
		s, err := core.Edit[*Set](c, args[1])
		if err != nil {
			return err
		}
		first, n := in.locate(c, s)
		if n > 0 {
			s.takeSlice(c, first, n)
			shrunk(c, args[1], s, c.Cmd.Name)
		}
		c.Out.Int(int64(n))
		return nil
	}
}

// pop removes n members from one end of s, and writes them in that layout.
func pop(c *core.Ctx, key []byte, s *Set, from end, n int, how layout) {
	if n == 0 {
		return
	}
	first, event := 0, "zpopmin"
	if from == highest {
		first, event = s.Len()-n, "zpopmax"
	}
	how.writeSlice(c, s, first, n, from == highest)
	s.takeSlice(c, first, n)
	shrunk(c, key, s, event)
}

func zpop(from end) core.Handler {
	return func(c *core.Ctx, args [][]byte) (err error) {
		count, how := int64(1), flatScores
		switch {
		case len(args) > 3:
			return core.ErrSyntax
		case len(args) == 3:
			if count, err = argv.Count(args[2]); err != nil {
				return err
			}
			how = layoutFor(c.Out, true)
		}
		s, err := core.Edit[*Set](c, args[1])
		if err != nil {
			return err
		}
		n := int(min(count, int64(s.Len())))
		how.begin(c.Out, n)
		pop(c, args[1], s, from, n, how)
		return nil
	}
}

// firstSet returns the first of keys that exists, for changing.
func firstSet(c *core.Ctx, keys [][]byte) ([]byte, *Set, error) {
	for _, key := range keys {
		if s, err := core.Edit[*Set](c, key); s != nil || err != nil {
			return key, s, err
		}
	}
	return nil, nil, nil
}

// await ends a pop that found none of its keys.
func await(c *core.Ctx, keys [][]byte, deadline int64) error {
	if c.Cmd.Flags&core.Blocking == 0 || !c.CanBlock() {
		c.Out.NullArray()
		return nil
	}
	return c.Block(core.Wait{Keys: keys, Type: typeName, Deadline: deadline})
}

func bzpop(from end) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		keys := args[1 : len(args)-1]
		deadline, err := c.Timeout(args[len(args)-1])
		if err != nil {
			return err
		}
		key, s, err := firstSet(c, keys)
		switch {
		case err != nil:
			return err
		case s == nil:
			return await(c, keys, deadline)
		}
		c.Out.Array(3)
		c.Out.Bulk(key)
		pop(c, key, s, from, 1, flatScores)
		return nil
	}
}

func zmpop(c *core.Ctx, args [][]byte) error {
	p, err := c.ParseMultiPop(args, "min", "max")
	if err != nil {
		return err
	}
	key, s, err := firstSet(c, p.Keys)
	switch {
	case err != nil:
		return err
	case s == nil:
		return await(c, p.Keys, p.Deadline)
	}
	n := int(min(p.Count, int64(s.Len())))
	c.Out.Array(2)
	c.Out.Bulk(key)
	c.Out.Array(n)
	pop(c, key, s, end(p.FromLast), n, pairedScores)
	return nil
}
