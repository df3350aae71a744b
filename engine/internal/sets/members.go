package sets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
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

// addTo adds members to s, which is the set at key or a new one, and returns how many were new.
func addTo(c *core.Ctx, key []byte, s *Set, members [][]byte, lim limits) (added int64) {
	if s.Len() == 0 {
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

// replyMembers replies with the members of sets that have none in common.
func replyMembers(c *core.Ctx, parts ...*Set) {
	n := 0
	for _, s := range parts {
		c.Visit(s.walkSteps())
		n += s.Len()
	}
	c.Out.Set(n)
	for _, s := range parts {
		for member := range s.each {
			if c.Out.Full() {
				return
			}
			c.Out.Bulk(member)
		}
	}
}

func sadd(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*Set](c, args[1])
	if err != nil {
		return err
	}
	members, lim := args[2:], limitsOf(c.State)
	if s == nil {
		s = newSet(members[0], len(members), lim)
	}
	c.Reserve(s.visitAdding(c, members, lim))
	c.Out.Int(addTo(c, args[1], s, members, lim))
	return nil
}

func srem(c *core.Ctx, args [][]byte) error {
	s, err := core.Edit[*Set](c, args[1])
	if err != nil {
		return err
	}
	if s != nil {
		s.visitEdits(c, args[2:])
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
		c.Out.Flag(from.Probe(c, args[3]))
	default:
		c.Out.Flag(move(c, args, from, to))
	}
	return nil
}

// move does SMOVE between two sets, of which to may be missing, and reports whether from had the member.
func move(c *core.Ctx, args [][]byte, from, to *Set) bool {
	member, lim := args[3], limitsOf(c.State)
	growth := memberGrowth(member)
	if from.encoding == asHashtable {
		growth = 0 // it frees as much
	}
	if to == nil {
		to, growth = newSet(member, 1, lim), core.ArgumentGrowth(args)
	}
	c.Visit(from.editSteps(member))
	growth += to.visitAdding(c, args[3:], lim)
	if growth > c.RoomLeft() && !from.Has(member) {
		return false
	}
	c.Reserve(growth)
	if !from.remove(member) {
		return false
	}
	shrunk(c, args[1], from, "srem")
	addTo(c, args[2], to, args[3:], lim)
	return true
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
		c.Out.Flag(s != nil && s.Probe(c, args[2]))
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
		c.Out.Flag(s.Probe(c, member))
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

func sscan(c *core.Ctx, args [][]byte) error {
	return core.ScanValue(c, args, func(s *Set, scan core.Scan) (next uint64, found [][]byte) {
		visit := func(member []byte) bool {
			if scan.Matches(member) {
				found = append(found, member)
			}
			return true
		}
		if s.encoding == asHashtable {
			next = s.table.Scan(scan.Cursor, scan.Count, func(member string, _ struct{}) { visit(nocopy.Bytes(member)) })
		} else {
			s.each(visit)
		}
		return next, found
	})
}
