package sets

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
)

func spop(c *core.Ctx, args [][]byte) error {
	switch {
	case len(args) > 3:
		return core.ErrSyntax
	case len(args) == 3:
		return spopCount(c, args[1], args[2])
	}
	s, err := core.Edit[*Set](c, args[1])
	switch {
	case err != nil:
		return err
	case s == nil:
		c.Out.Null()
		return nil
	}
	member := s.random(c.Rand())
	c.Visit(sample.DrawSteps(s.Len()) + s.editSteps(member))
	c.Out.Bulk(member)
	s.remove(member)
	shrunk(c, args[1], s, "spop")
	return nil
}

// repackRatio is how many members SPOP must take for each one it leaves, for a
// table to become a listpack again.
const repackRatio = 5

func spopCount(c *core.Ctx, key, countArg []byte) error {
	count, err := argv.Count(countArg)
	if err != nil {
		return err
	}
	s, err := core.Edit[*Set](c, key)
	switch {
	case err != nil:
		return err
	case s == nil || count == 0:
		c.Out.Set(0)
		return nil
	case count >= int64(s.Len()):
		replyMembers(c, s)
		*s = Set{}
	default:
		popSome(c, s, int(count))
	}
	shrunk(c, key, s, "spop")
	return nil
}

func popSome(c *core.Ctx, s *Set, n int) {
	src := s.source()
	src.Bytes = s.Size()
	src.AffordDistinct(c, n)
	c.Visit(int64(n) * s.editSteps(nil))
	c.Out.Set(n)
	pop := func(member []byte) {
		c.Out.Bulk(member)
		s.remove(member)
	}
	if s.encoding == asHashtable && src.Walks(n) {
		src.All = s.eachRemovable
		for member := range src.Distinct(c.Rand(), n) {
			pop(member)
		}
	} else {
		for _, member := range pickFirst(c, s, src, n) {
			pop(member)
		}
	}
	if lim := limitsOf(c.State); s.encoding == asHashtable && s.Len()*repackRatio <= n && int64(s.Len()) <= lim.packEntries {
		repack(c, s, lim)
	}
}

// pickFirst returns n members that stay good while they are removed.
func pickFirst(c *core.Ctx, s *Set, src sample.Source[struct{}], n int) [][]byte {
	const sliceBytes = 24
	c.Borrow(int64(n)*(sliceBytes+maxIntBytes) + int64(s.packed.End()))
	picked := make([][]byte, 0, n)
	for member := range src.Distinct(c.Rand(), n) {
		if s.encoding == asListpack {
			member = bytes.Clone(member) // removals move the bytes
		}
		picked = append(picked, member)
	}
	return picked
}

// eachRemovable is each for a table from which the caller removes members that it was given.
func (s *Set) eachRemovable(yield func([]byte, struct{}) bool) {
	const batchMembers = 256
	var members []string
	for cursor := uint64(0); ; {
		members = members[:0]
		cursor = s.table.Scan(cursor, batchMembers, func(member string, _ struct{}) { members = append(members, member) })
		for _, member := range members {
			if !yield(nocopy.Bytes(member), struct{}{}) {
				return
			}
		}
		if cursor == 0 {
			return
		}
	}
}

// repack makes a table a listpack, if its members allow that and there is memory for the copy.
func repack(c *core.Ctx, s *Set, lim limits) {
	c.Charge(2 * s.walkSteps())
	if !c.TryBorrow(s.Size()) {
		return
	}
	packed := Set{encoding: asListpack}
	for member := range s.each {
		if !packed.packable(member, lim) {
			return
		}
		packed.insert(member)
	}
	*s = packed
}
