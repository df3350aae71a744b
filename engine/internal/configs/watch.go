package configs

import (
	"cmp"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// watch, while blocked, has its Progress follow each revision, by running again or through
// selectWatchers. So it never reads a change twice, and trimming cannot overtake it.
func watch(c *core.Ctx, args [][]byte) error {
	after, err := parseRevision(args[2])
	if err != nil {
		return err
	}
	o, err := parseOptions(c, args[3:], "prefix", "count", "block")
	if err != nil {
		return err
	}
	seen, resumed := c.Resumed()
	if !resumed {
		seen = after
	}
	if c.Foreign(seen) {
		return errGone
	}
	s, err := continuing(c, args[1], seen)
	if err != nil {
		return err
	}
	var found []*change
	if s != nil {
		c.Visit(s.searchSteps(""))
		found, seen = s.changes(c, max(after, seen), s.settled(c, args), o.prefix, o.count)
	}
	if len(found) == 0 && o.blocks && c.CanBlock() {
		return c.Block(core.Wait{Keys: args[1:2], Deadline: o.deadline, Replies: true, Progress: seen})
	}
	c.Out.Array(2)
	c.Out.Int(int64(max(after, seen)))
	writeChanges(c, found)
	return nil
}

// fileByPrefix files a blocked watcher under its PREFIX.
func fileByPrefix(args, subjects [][]byte) {
	if len(subjects) == 1 {
		subjects[0] = WatchedPrefix(args)
	}
}

// selectWatchers looks through the new changes once for all the watchers of a key.
func selectWatchers(c *core.Ctx, key []byte, pick *clients.Selection) {
	switch s, err := continuing(c, key, pick.Progress); {
	case err != nil:
		pick.All()
	case s != nil:
		s.log.Ascend(&change{revision: pick.Progress + 1}, func(ch *change) bool {
			pick.PrefixesOf(ch.path)
			return true
		})
	}
	e, _ := c.Peek(key)
	pick.Progress = 0
	if s, ok := e.Value().(*store); ok {
		pick.Progress = s.latest(c)
	}
}

// continuing returns the store at key if it has every change after the revision
// seen. It returns none only to a watcher who has seen none.
func continuing(c *core.Ctx, key []byte, seen uint64) (*store, error) {
	e, exists := c.Peek(key)
	s, ok := e.Value().(*store)
	switch {
	case !ok && seen != 0:
		return nil, errGone
	case !ok && exists:
		return nil, core.ErrWrongType
	case !ok:
		return nil, nil
	}
	if cmp.Or(seen, s.born) < max(s.born, s.moved, c.SwappedAt()) {
		return nil, errGone
	}
	if seen < s.trimmed {
		return nil, errTrimmed(s.trimmed)
	}
	return s, nil
}
