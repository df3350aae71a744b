package sets

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// operation combines sets, which it leaves unchanged, into a new one. It may
// reorder the slice.
type operation func(operands []*Set, lim limits) *Set

func lookupAll(c *core.Ctx, keys [][]byte) ([]*Set, error) {
	operands, missing := make([]*Set, len(keys)), &Set{}
	for i, key := range keys {
		s, err := core.Get[*Set](c, key)
		if err != nil {
			return nil, err
		}
		operands[i] = cmp.Or(s, missing)
	}
	return operands, nil
}

// distinct drops repeated operands, so that the work is bounded by the data and
// not by how often a request names it.
func distinct(operands []*Set) []*Set {
	seen := make(map[*Set]bool)
	return slices.DeleteFunc(operands, func(s *Set) bool {
		repeated := seen[s]
		seen[s] = true
		return repeated
	})
}

// collect builds a set that starts out in the given compact encoding.
func collect(start encoding, members iter.Seq[[]byte], lim limits) *Set {
	s := &Set{encoding: start}
	for member := range members {
		s.add(member, lim)
	}
	return s
}

// except yields the members of s for which drop is true of none of others.
func except(s *Set, others []*Set, drop func(other *Set, member []byte) bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range s.each {
			if !slices.ContainsFunc(others, func(other *Set) bool { return drop(other, member) }) && !yield(member) {
				return
			}
		}
	}
}

// common yields the intersection, in the order of the smallest operand, which
// it moves to the front.
func common(operands []*Set) iter.Seq[[]byte] {
	operands = distinct(operands)
	slices.SortStableFunc(operands, func(a, b *Set) int { return cmp.Compare(a.Len(), b.Len()) })
	return except(operands[0], operands[1:], func(other *Set, member []byte) bool { return !other.Has(member) })
}

func intersection(operands []*Set, lim limits) *Set {
	members := common(operands)
	s := collect(min(operands[0].encoding, asListpack), members, lim)
	if s.encoding == asIntset || int64(s.Len()) > lim.intsetEntries {
		return s
	}
	for member := range s.each {
		if _, ok := num.ParseInt(member); !ok {
			return s
		}
	}
	s.convert(asIntset, lim)
	return s
}

func union(operands []*Set, lim limits) *Set {
	s := &Set{}
	for _, operand := range distinct(operands) {
		for member := range operand.each {
			s.add(member, lim)
		}
	}
	return s
}

// difference probes the others for each member of the first, or, if that is
// more work, copies the first and strikes out the members of the others.
func difference(operands []*Set, lim limits) *Set {
	first := operands[0]
	if slices.Contains(operands[1:], first) {
		return &Set{}
	}
	others := slices.DeleteFunc(distinct(operands[1:]), func(s *Set) bool { return s.Len() == 0 })
	probes, strikes := int64(first.Len())*int64(len(others)+1), int64(first.Len())
	for _, other := range others {
		strikes += int64(other.Len())
	}
	if probes/2 <= strikes {
		return collect(asIntset, except(first, others, (*Set).Has), lim)
	}
	s := collect(asIntset, first.each, lim)
	for _, other := range others {
		for member := range other.each {
			s.remove(member)
		}
	}
	return s
}

// replying makes the handler that replies with an operation's result.
func replying(op operation) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		operands, err := lookupAll(c, args[1:])
		if err == nil {
			replyMembers(c, op(operands, limitsOf(c.State)))
		}
		return err
	}
}

// storing makes the handler that stores an operation's result.
func storing(op operation) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		operands, err := lookupAll(c, args[2:])
		if err != nil {
			return err
		}
		s := op(operands, limitsOf(c.State))
		c.StoreResult(args[1], s, s.Len(), core.EventSet, c.Cmd.Name)
		return nil
	}
}

func sinter(c *core.Ctx, args [][]byte) error {
	operands, err := lookupAll(c, args[1:])
	if err != nil {
		return err
	}
	mark, n := c.Out.Len(), 0
	for member := range common(operands) {
		if c.Out.Full() {
			break
		}
		c.Out.Bulk(member)
		n++
	}
	c.Out.HeaderAt(mark, (*resp.Writer).Set, n)
	return nil
}

func sintercard(c *core.Ctx, args [][]byte) error {
	keys, err := core.IntIn(args[1], 1, math.MaxInt64, core.Error("ERR numkeys should be greater than 0"))
	if err != nil {
		return err
	}
	if args = args[2:]; keys > int64(len(args)) {
		return core.Errorf("Number of keys can't be greater than number of args")
	}
	var limit, n int64
	for options := args[keys:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !core.Is(options[0], "limit") {
			return core.ErrSyntax
		}
		if limit, err = core.IntIn(options[1], 0, math.MaxInt64, core.Error("ERR LIMIT can't be negative")); err != nil {
			return err
		}
	}
	operands, err := lookupAll(c, args[:keys])
	if err != nil {
		return err
	}
	for range common(operands) {
		if n++; n == limit {
			break
		}
	}
	c.Out.Int(n)
	return nil
}
