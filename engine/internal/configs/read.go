package configs

import (
	"fmt"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	errGone   core.Error = "COMPACTED the config store was deleted or replaced"
	errFuture core.Error = "ERR revision is in the future"
)

func errTrimmed(oldest uint64) error {
	return core.Error(fmt.Sprintf("COMPACTED the history begins at revision %d", oldest))
}

// open returns the store to read, if any, once it is known to have the revision of AT.
func open(c *core.Ctx, key []byte, o *options) (*store, error) {
	s, err := core.Get[*store](c, key)
	switch {
	case err != nil || !o.hasAt:
		return s, err
	case o.at == 0: // before anything
		return nil, nil
	case o.at > c.LastNumber():
		return nil, errFuture
	case s == nil || c.Lost(o.at):
		return nil, errGone
	case o.at < s.readableFrom():
		return nil, errTrimmed(s.readableFrom())
	}
	return s, nil
}

// settled returns the store's revision, to watch from. That is not yet the one
// to which the running transaction or script may add after the command args.
func (s *store) settled(c *core.Ctx, args [][]byte) uint64 {
	revision, queued := max(s.revision, c.SwappedAt()), c.Op.Queued
	isLast := !c.Nested() || !c.InScript && &queued[len(queued)-1][0] == &args[0]
	if revision == c.DrawnRevision() && !isLast {
		return revision - 1
	}
	return revision
}

func get(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(c, args[3:], "at")
	if err != nil {
		return err
	}
	s, err := open(c, args[1], &o)
	ch := s.current(string(args[2])).change
	if s != nil && o.hasAt {
		ch = s.at(string(args[2]), o.at)
	}
	if ch == nil {
		c.Out.Null()
		return err
	}
	c.Out.Array(2)
	c.Out.BulkString(ch.value)
	c.Out.Int(int64(ch.revision))
	return nil
}

func list(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(c, args[2:], "prefix", "after", "count", "at")
	if err != nil {
		return err
	}
	s, err := open(c, args[1], &o)
	if err != nil {
		return err
	}
	out, revision := c.Out, o.at
	if s != nil && !o.hasAt {
		o.at, revision = s.revision, s.settled(c, args)
	}
	out.Array(2)
	out.Int(int64(revision))
	mark, n := out.Len(), 0
	if s != nil {
		s.scanAt(o.at, o.prefix, o.from, func(ch *change) bool {
			out.Array(3)
			out.BulkString(ch.path)
			out.BulkString(ch.value)
			out.Int(int64(ch.revision))
			n++
			return int64(n) < o.count && !out.Full()
		})
	}
	out.HeaderAt(mark, (*resp.Writer).Array, n)
	return nil
}

func history(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(c, args[3:], "count")
	if err != nil {
		return err
	}
	s, err := open(c, args[1], &o)
	var found []*change
	if s != nil {
		s.versionsOf(string(args[2]), math.MaxUint64, func(ch *change) bool {
			found = append(found, ch)
			return int64(len(found)) < o.count
		})
	}
	writeChanges(c.Out, found)
	return err
}

func writeChanges(out *resp.Writer, changes []*change) {
	out.Array(len(changes))
	for i := 0; i < len(changes) && !out.Full(); i++ {
		ch := changes[i]
		out.Array(4)
		out.Int(int64(ch.revision))
		out.BulkString(ch.kind.String())
		out.BulkString(ch.path)
		if ch.kind == kindSet {
			out.BulkString(ch.value)
		} else {
			out.Null()
		}
	}
}
