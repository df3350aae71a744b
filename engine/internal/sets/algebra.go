package sets

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// streamedBytes is the size from which a reply reads an operand in place. A smaller one
// is copied, which gives the reply the order that it has in Redis.
const streamedBytes = 64 << 10

// builder makes a new set, and draws time and memory as it grows.
type builder struct {
	*Set
	c    *core.Ctx
	room core.Room
	lim  limits
}

func newBuilder(c *core.Ctx, room core.Room) *builder {
	return &builder{&Set{}, c, room, limitsOf(c.State)}
}

func (b *builder) include(member []byte) {
	growth := b.visitAdding(b.c, [][]byte{member}, b.lim)
	b.room.Fit(b.Size() + growth + memberGrowth(member))
	b.add(member, b.lim)
}

func (b *builder) includeAll(members iter.Seq[[]byte]) {
	for member := range members {
		b.include(member)
	}
}

// operation combines sets, which it leaves unchanged, in an empty builder. It may
// reorder the slice.
type operation func(b *builder, operands []*Set)

func lookupAll(c *core.Ctx, keys [][]byte) ([]*Set, error) {
	const operandBytes = 48 // with its place in the map of distinct
	c.Visit(cost.LookupSteps * int64(len(keys)))
	c.Borrow(operandBytes * int64(len(keys)))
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

// except yields the members of s for which Has is drop in none of others.
func except(c *core.Ctx, s *Set, others []*Set, drop bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range s.each {
			visitMember(c, member)
			if !slices.ContainsFunc(others, func(other *Set) bool { return other.Probe(c, member) == drop }) && !yield(member) {
				return
			}
		}
	}
}

func bySize(a, b *Set) int { return cmp.Compare(a.Len(), b.Len()) }

// common yields the intersection, in the order of the smallest operand, which
// it moves to the front.
func common(c *core.Ctx, operands []*Set) iter.Seq[[]byte] {
	operands = distinct(operands)
	c.Visit(2 * cost.SortSteps(len(operands), 0))
	slices.SortStableFunc(operands, bySize)
	return except(c, operands[0], operands[1:], false)
}

func intersection(b *builder, operands []*Set) {
	members := common(b.c, operands)
	b.encoding = min(operands[0].encoding, asListpack)
	b.includeAll(members)
	n := int64(b.Len())
	if b.encoding == asIntset || n > b.lim.intsetEntries {
		return
	}
	for member := range b.each {
		if _, ok := num.ParseInt(member); !ok {
			return
		}
	}
	const widest = 8 // bytes of an integer
	b.c.Visit(n * (cost.LookupSteps + n*widest/(4*packBytesPerStep)))
	b.room.Fit(b.Size() + cost.Allocated(widest*b.Len()))
	b.convert(asIntset, b.lim)
}

func union(b *builder, operands []*Set) {
	for _, operand := range distinct(operands) {
		b.includeAll(operand.each)
	}
}

// splitUnion returns the union as two sets with no member in common, of which
// the first is the largest operand itself.
func splitUnion(c *core.Ctx, operands []*Set) []*Set {
	largest, rest := slices.MaxFunc(operands, bySize), newBuilder(c, c.WorkingRoom())
	for _, operand := range distinct(operands) {
		if operand != largest {
			rest.includeAll(except(c, operand, []*Set{largest}, true))
		}
	}
	return []*Set{largest, rest.Set}
}

// subtrahends returns the distinct operands after the first that have members, and whether
// to probe each for each member of the first is less work than to go through them.
func subtrahends(operands []*Set) (others []*Set, worthProbing bool) {
	first := operands[0]
	others = slices.DeleteFunc(distinct(operands[1:]), func(s *Set) bool { return s.Len() == 0 })
	probes, strikes := int64(first.Len())*int64(len(others)+1), int64(first.Len())
	for _, other := range others {
		strikes += int64(other.Len())
	}
	return others, probes/2 <= strikes
}

// difference probes the others for each member of the first, or else copies the
// first and strikes out the members of the others.
func difference(b *builder, operands []*Set) {
	first := operands[0]
	if slices.Contains(operands[1:], first) {
		return
	}
	others, worthProbing := subtrahends(operands)
	if worthProbing {
		b.includeAll(except(b.c, first, others, true))
		return
	}
	b.includeAll(first.each)
	for _, other := range others {
		for member := range other.each {
			b.c.Visit(memberSteps + b.editSteps(member) + byteSteps(len(member)))
			b.remove(member)
		}
	}
}

// streams reports whether a reply reads s in place. At Level1 a script must get the order of a copy.
func streams(c *core.Ctx, s *Set) bool { return s.Size() >= streamedBytes && c.Level() != core.Level1 }

func replyBuilt(c *core.Ctx, op operation, operands []*Set) {
	b := newBuilder(c, c.WorkingRoom())
	op(b, operands)
	replyMembers(c, b.Set)
}

func replyEach(c *core.Ctx, members iter.Seq[[]byte]) {
	mark, n := c.Out.Len(), 0
	for member := range members {
		c.Out.Bulk(member)
		n++
	}
	c.Out.HeaderAt(mark, (*resp.Writer).Set, n)
}

// storing makes the handler that stores an operation's result.
func storing(op operation) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		operands, err := lookupAll(c, args[2:])
		if err != nil {
			return err
		}
		b := newBuilder(c, c.StoredRoom())
		op(b, operands)
		c.StoreResult(args[1], b.Set, b.Len(), core.EventSet, c.Cmd.Name)
		return nil
	}
}

func sunion(c *core.Ctx, args [][]byte) error {
	operands, err := lookupAll(c, args[1:])
	switch {
	case err != nil:
	case streams(c, slices.MaxFunc(operands, bySize)):
		replyMembers(c, splitUnion(c, operands)...)
	default:
		replyBuilt(c, union, operands)
	}
	return err
}

func sdiff(c *core.Ctx, args [][]byte) error {
	operands, err := lookupAll(c, args[1:])
	if err != nil {
		return err
	}
	first := operands[0]
	if !streams(c, first) || slices.Contains(operands[1:], first) {
		replyBuilt(c, difference, operands)
		return nil
	}
	others, worthProbing := subtrahends(operands)
	if !worthProbing {
		others = splitUnion(c, others)
	}
	replyEach(c, except(c, first, others, true))
	return nil
}

func sinter(c *core.Ctx, args [][]byte) error {
	operands, err := lookupAll(c, args[1:])
	if err == nil {
		replyEach(c, common(c, operands))
	}
	return err
}

func sintercard(c *core.Ctx, args [][]byte) error {
	keys, err := argv.IntIn(args[1], 1, math.MaxInt64, core.Error("ERR numkeys should be greater than 0"))
	if err != nil {
		return err
	}
	if args = args[2:]; keys > int64(len(args)) {
		return core.Errorf("Number of keys can't be greater than number of args")
	}
	var limit, n int64
	for options := args[keys:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !keyword.Is(options[0], "limit") {
			return core.ErrSyntax
		}
		if limit, err = argv.IntIn(options[1], 0, math.MaxInt64, core.Error("ERR LIMIT can't be negative")); err != nil {
			return err
		}
	}
	operands, err := lookupAll(c, args[:keys])
	if err != nil {
		return err
	}
	for range common(c, operands) {
		if n++; n == limit {
			break
		}
	}
	c.Out.Int(n)
	return nil
}
