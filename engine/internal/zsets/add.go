package zsets

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// AddOptions are the flags of ZADD.
type AddOptions struct{ nx, xx, ch, gt, lt, incr bool }

// Take reports whether arg is NX, XX or CH, and sets that flag.
func (o *AddOptions) Take(arg []byte) bool {
	return takeFlag(arg, "nx", &o.nx) || takeFlag(arg, "xx", &o.xx) || takeFlag(arg, "ch", &o.ch)
}

func (o *AddOptions) takeScoreFlag(arg []byte) bool {
	return takeFlag(arg, "gt", &o.gt) || takeFlag(arg, "lt", &o.lt) || takeFlag(arg, "incr", &o.incr)
}

// takeAll reads ZADD's flags, and returns the arguments after them.
func (o *AddOptions) takeAll(args [][]byte) [][]byte {
	for len(args) > 0 && (o.Take(args[0]) || o.takeScoreFlag(args[0])) {
		args = args[1:]
	}
	return args
}

func takeFlag(arg []byte, word string, flag *bool) bool {
	is := keyword.Is(arg, word)
	*flag = *flag || is
	return is
}

// Contradictory reports whether both NX and XX are set.
func (o *AddOptions) Contradictory() bool { return o.nx && o.xx }

func zadd(c *core.Ctx, args [][]byte) error { return parseAndAdd(c, args, AddOptions{}) }

// zincrby takes ZADD's flags as Redis does, which leaves it short of arguments.
func zincrby(c *core.Ctx, args [][]byte) error { return parseAndAdd(c, args, AddOptions{incr: true}) }

func parseAndAdd(c *core.Ctx, args [][]byte, o AddOptions) error {
	pairs := o.takeAll(args[2:])
	switch {
	case len(pairs) == 0 || len(pairs)%2 != 0:
		return core.ErrSyntax
	case o.Contradictory():
		return core.Errorf("XX and NX options at the same time are not compatible")
	case o.nx && (o.gt || o.lt) || o.gt && o.lt:
		return core.Errorf("GT, LT, and/or NX options at the same time are not compatible")
	case o.incr && len(pairs) > 2:
		return core.Errorf("INCR option supports a single increment-element pair")
	}
	var scratch [4]Member
	if len(pairs)/2 > len(scratch) {
		c.Borrow(MemberBytes * int64(len(pairs)/2))
	}
	members := slices.Grow(scratch[:0], len(pairs)/2)
	for ; len(pairs) > 0; pairs = pairs[2:] {
		score, err := argv.Float(c, pairs[0])
		if err != nil {
			return err
		}
		members = append(members, Member{pairs[1], score})
	}
	return Add(c, args[1], members, o)
}

// Add does the work of ZADD, reply included, for at least one member.
func Add(c *core.Ctx, key []byte, members []Member, o AddOptions) error {
	s, err := core.Edit[*Set](c, key)
	if err != nil {
		return err
	}
	var lim limits
	if s == nil || s.large == nil {
		lim = limitsOf(c.State)
	}
	s.affordAdding(c, members, o, lim)
	switch {
	case s != nil && !o.incr:
		s.expect(lim, len(members), 0)
	case s == nil && !o.xx:
		s = &Set{}
		s.expect(lim, len(members), len(members[0].Name))
		c.Create(key, s)
	}
	var added, updated, accepted int64
	var last float64
	for _, m := range members {
		old, found := s.Score(m.Name)
		if found && o.incr {
			m.Score += old
		}
		switch {
		case found && o.nx, !found && o.xx:
			continue
		case math.IsNaN(m.Score):
			return core.Errorf("resulting score is not a number (NaN)")
		case !found:
			s.expect(lim, s.Len()+1, len(m.Name))
			s.put(m)
			added++
		case o.gt && m.Score <= old, o.lt && m.Score >= old:
			continue
		case m.Score != old:
			s.put(m)
			updated++
		}
		accepted, last = accepted+1, m.Score
	}

	event := "zadd"
	switch {
	case o.incr:
		event = "zincr"
		replyScore(c, last, accepted > 0)
	case o.ch:
		c.Out.Int(added + updated)
	default:
		c.Out.Int(added)
	}
	if added+updated > 0 {
		c.Changed(key, core.EventSortedSet, event)
	}
	return nil
}

// Store replaces key with a set of members, or removes it if there are none, and
// replies their number. Their names are distinct. It sorts the slice.
func Store(c *core.Ctx, key []byte, members []Member, event string) {
	s, lim, b := &Set{}, limitsOf(c.State), batchOf(members)
	s.expect(lim, b.n, b.longest)
	if b.n > 0 {
		c.Reserve(s.Size() + s.growth(b))
	}
	c.Visit(int64(b.n)*pushSteps + 2*b.bytes/cost.BytesPerStep)
	sortMembers(c, members)
	for _, m := range members {
		if s.large != nil {
			s.large.push(m)
		} else {
			s.small.insertAt(s.small.End(), m)
		}
	}
	c.StoreResult(key, s, len(members), core.EventSortedSet, event)
}

func sortMembers(c *core.Ctx, members []Member) {
	c.Visit(cost.SortSteps(len(members), batchOf(members).bytes))
	slices.SortFunc(members, compare)
}
