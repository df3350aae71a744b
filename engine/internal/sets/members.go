package sets

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
)

// lookup returns the set at key for reading. A missing key is an empty set.
func lookup(c *core.Ctx, key []byte) (*Set, error) {
	s, err := core.Get[*Set](c, key)
	if s == nil {
		s = &Set{}
	}
	return s, err
}

// addTo adds members to s, the set at key or nil, and returns how many were new.
func addTo(c *core.Ctx, key []byte, s *Set, members [][]byte) (added int64) {
	lim := limitsOf(c.State)
	if s == nil {
		s = newSet(members[0], len(members), lim)
		c.Create(key, s)
	}
	s.expect(len(members), lim)
	for _, member := range members {
		if s.add(member, lim) {
			added++
		}
	}
	if added > 0 {
		c.Changed(key, core.EventSet, "sadd")
	}
	return added
}

// shrunk reports that s lost members, and removes its key with the last.
func shrunk(c *core.Ctx, key []byte, s *Set, event string) {
	if c.Changed(key, core.EventSet, event); s.Len() == 0 {
		c.Remove(key)
	}
}

func replyMembers(c *core.Ctx, s *Set) {
	c.Out.Set(s.Len())
	for member := range s.each {
		if c.Out.Full() {
			return
		}
		c.Out.Bulk(member)
	}
}

func sadd(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*Set](c, args[1])
	if err == nil {
		c.Out.Int(addTo(c, args[1], s, args[2:]))
	}
	return err
}

func srem(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*Set](c, args[1])
	if err != nil {
		return err
	}
	var removed int64
	for _, member := range args[2:] {
		if s != nil && s.remove(member) {
			removed++
		}
	}
	if removed > 0 {
		shrunk(c, args[1], s, "srem")
	}
	c.Out.Int(removed)
	return nil
}

func smove(c *core.Ctx, args [][]byte) error {
	from, fromErr := core.Edit[*Set](c, args[1])
	to, toErr := core.Edit[*Set](c, args[2])
	switch {
	case fromErr != nil:
		return fromErr
	case from == nil:
		c.Out.Int(0)
	case toErr != nil:
		return toErr
	case from == to:
		c.Out.Flag(from.Has(args[3]))
	case from.remove(args[3]):
		shrunk(c, args[1], from, "srem")
		addTo(c, args[2], to, args[3:])
		c.Out.Int(1)
	default:
		c.Out.Int(0)
	}
	return nil
}

func scard(c *core.Ctx, args [][]byte) error {
	s, err := lookup(c, args[1])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func sismember(c *core.Ctx, args [][]byte) error {
	s, err := core.Get[*Set](c, args[1])
	if err == nil {
		c.Out.Flag(s != nil && s.Has(args[2]))
	}
	return err
}

func smismember(c *core.Ctx, args [][]byte) error {
	s, err := lookup(c, args[1])
	if err != nil {
		return err
	}
	c.Out.Array(len(args[2:]))
	for _, member := range args[2:] {
		c.Out.Flag(s.Has(member))
	}
	return nil
}

func smembers(c *core.Ctx, args [][]byte) error {
	s, err := lookup(c, args[1])
	if err == nil {
		replyMembers(c, s)
	}
	return err
}

func srandmember(c *core.Ctx, args [][]byte) error {
	return sample.Handle(c, args, "", (*Set).source, nil)
}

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
	c.Out.Bulk(member)
	s.remove(member)
	shrunk(c, args[1], s, "spop")
	return nil
}

// repackRatio is how many members SPOP must take for each one it leaves, for a
// table to become a listpack again.
const repackRatio = 5

func spopCount(c *core.Ctx, key, countArg []byte) error {
	count, err := core.Count(countArg)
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
	popped := make([][]byte, 0, n)
	for member := range s.source().Distinct(c.Rand(), n) {
		if s.encoding == asListpack {
			member = bytes.Clone(member) // removals move the bytes
		}
		popped = append(popped, member)
	}
	c.Out.Set(n)
	for _, member := range popped {
		c.Out.Bulk(member)
		s.remove(member)
	}
	if lim := limitsOf(c.State); s.encoding == asHashtable && s.Len()*repackRatio <= n && int64(s.Len()) <= lim.packEntries {
		*s = *collect(asListpack, s.each, lim)
	}
}

func sscan(c *core.Ctx, args [][]byte) error {
	return core.ScanValue(c, args, func(s *Set, scan core.Scan) (next uint64, found [][]byte) {
		visit := func(member []byte) bool {
			if scan.Matches(member) {
				found = append(found, member)
			}
			return true
		}
		if s.encoding == asHashtable {
			next = s.table.Scan(scan.Cursor, scan.Count, func(member string, _ struct{}) { visit(core.View(member)) })
		} else {
			s.each(visit)
		}
		return next, found
	})
}
