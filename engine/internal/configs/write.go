package configs

import (
	"cmp"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

func create(c *core.Ctx, key []byte) *store {
	c.Reserve(storeBytes)
	s := newStore()
	c.Create(key, s)
	return s
}

func checkPath(path []byte) error {
	if len(path) == 0 || len(path) > maxPathBytes {
		return core.Errorf("the path must be 1 to %d bytes long", maxPathBytes)
	}
	return nil
}

// leaseOf returns the ID of the lease that path is tied to, or 0. s may be nil.
func (s *store) leaseOf(path string) uint64 {
	if s == nil {
		return 0
	}
	return s.ties.LeaseOf(path)
}

func set(c *core.Ctx, args [][]byte) error {
	key, value := args[1], args[3]
	o, err := parseOptions(c, args[4:], "ifrev", "px", "lease")
	if err = cmp.Or(err, checkPath(args[2])); err != nil {
		return err
	}
	if len(value) > maxValueBytes {
		return core.Errorf("the value is over the limit of %d bytes", maxValueBytes)
	}
	s, err := core.Edit[*store](c, key)
	path := string(args[2])
	c.Visit(s.changeSteps(path) + int64(len(value)/cost.BytesPerStep))
	if err == nil {
		err = c.CheckTie(o.lease, s.leaseOf(path))
	}
	switch old := s.current(path); {
	case err != nil:
		return err
	case !o.expects(old):
		c.Out.Null()
		return nil
	case s == nil:
		s = create(c, key)
	case old.change == nil && s.live.Len() >= maxPaths:
		return core.Errorf("the config store is at its limit of %d paths", maxPaths)
	}
	s.apply(change{path: path, value: string(value), revision: c.Revision(), by: authorOf(c)})
	c.Tie(key, &s.ties, path, o.lease.ID)
	if o.deadline != 0 {
		s.setDeadline(s.current(path), o.deadline)
	}
	s.commit(c, key, "cfg.set")
	c.Out.Int(int64(s.revision))
	return nil
}

func del(c *core.Ctx, args [][]byte) error {
	key, path, rest := args[1], string(args[2]), args[3:]
	isPrefix := slices.IndexFunc(rest, func(arg []byte) bool { return keyword.Is(arg, "prefix") })
	if isPrefix%2 == 0 { // before or after IFREV and its value
		rest = slices.Concat(rest[:isPrefix], rest[isPrefix+1:])
	}
	o, err := parseOptions(c, rest, "ifrev")
	if err != nil {
		return err
	}
	s, err := core.Edit[*store](c, key)
	if err != nil {
		return err
	}
	doomed, expected := s.toDelete(c, path, isPrefix >= 0, &o)
	if !expected {
		c.Out.Null()
		return nil
	}
	var growth int64
	by := authorOf(c)
	for _, old := range doomed {
		c.Visit(s.changeSteps(old.path))
		growth += changeBytes + cost.Allocated(len(old.path)) + by.size() - entryBytes
	}
	// The history grows, but only once for each path that was admitted, so that is never refused.
	c.Reserve(min(growth, c.RoomLeft()))
	for _, old := range doomed {
		s.remove(c, key, old.path, kindDel, by)
	}
	if len(doomed) > 0 {
		s.commit(c, key, "cfg.del")
	}
	c.Out.Int(int64(len(doomed)))
	return nil
}

// toDelete returns what CFG.DEL names, and whether IFREV allows it. s may be nil.
func (s *store) toDelete(c *core.Ctx, path string, isPrefix bool, o *options) (doomed []*change, expected bool) {
	c.Visit(s.searchSteps(path))
	if !isPrefix {
		e := s.current(path)
		if e.change != nil {
			doomed = append(doomed, e.change)
		}
		return doomed, o.expects(e)
	}
	list, expected := newChangeList(c), true
	if s != nil {
		s.scan(c, path, "", func(ch *change) bool {
			list.add(ch)
			expected = !o.hasIfRev || ch.revision <= o.ifRevision
			return expected
		})
	}
	return list.changes, expected
}

func touch(c *core.Ctx, args [][]byte) error {
	deadline, err := c.Lifetime(args[3])
	if err != nil {
		return err
	}
	s, err := core.Edit[*store](c, args[1])
	path := string(args[2])
	c.Visit(s.changeSteps(path))
	e := s.current(path)
	if e.deadline != 0 {
		s.setDeadline(e, deadline)
		// No reader can see a deadline, so watchers and caches are left in peace.
		c.Notify(args[1], core.EventModule, "cfg.touch")
	}
	c.Out.Flag(e.deadline != 0)
	return err
}

func retain(c *core.Ctx, args [][]byte) error {
	revisions, err := argv.IntIn(args[2], 1, maxRetain, nil)
	if err != nil {
		return err
	}
	s, err := core.Edit[*store](c, args[1])
	if err != nil {
		return err
	}
	if s == nil {
		s = create(c, args[1])
	}
	s.retain = int(revisions)
	s.trim(c)
	c.Changed(args[1], core.EventModule, "cfg.retain")
	c.Out.OK()
	return nil
}
