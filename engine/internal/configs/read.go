package configs

import (
	"fmt"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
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
// It pays for finding path there.
func open(c *core.Ctx, key []byte, path string, o *options) (*store, error) {
	s, err := core.Get[*store](c, key)
	c.Visit(s.searchSteps(path))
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

// latest returns the store's revision, for which a swap of its database counts.
func (s *store) latest(c *core.Ctx) uint64 { return max(s.revision, c.SwappedAt()) }

// settled returns the store's revision, to watch from. That is not yet the one
// to which the running transaction or script may add after the command args.
func (s *store) settled(c *core.Ctx, args [][]byte) uint64 {
	revision, queued := s.latest(c), c.Op.Queued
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
	path := string(args[2])
	s, err := open(c, args[1], path, &o)
	ch := s.current(path).change
	if s != nil && o.hasAt {
		ch = s.at(path, o.at)
	}
	if ch == nil {
		c.Out.Null()
		return err
	}
	c.Visit(ch.replySteps())
	c.Out.Array(2)
	c.Out.BulkString(ch.value)
	c.Out.Int(int64(ch.revision))
	return nil
}

func list(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(c, args[2:], "prefix", "after", "count", "at", "expiring")
	if err != nil {
		return err
	}
	if o.expiring && o.hasAt { // the history has no deadlines
		return core.Errorf("EXPIRING cannot be used with AT")
	}
	s, err := open(c, args[1], max(o.prefix, o.from), &o)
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
		s.scanAt(c, o.at, o.prefix, o.from, func(ch *change) bool {
			if o.expiring && !s.expires(c, ch.path) {
				return true
			}
			c.Visit(ch.replySteps())
			out.Array(3)
			out.BulkString(ch.path)
			out.BulkString(ch.value)
			out.Int(int64(ch.revision))
			n++
			return int64(n) < o.count
		})
	}
	out.HeaderAt(mark, (*resp.Writer).Array, n)
	return nil
}

// expires reports whether path has a deadline or a lease.
func (s *store) expires(c *core.Ctx, path string) bool {
	c.Visit(2 * s.searchSteps(path))
	return s.current(path).deadline != 0 || s.leaseOf(path) != 0
}

func history(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(c, args[3:], "count", "details")
	if err != nil {
		return err
	}
	path := string(args[2])
	s, err := open(c, args[1], path, &o)
	found := newChangeList(c)
	if s != nil {
		s.versionsOf(path, math.MaxUint64, func(ch *change) bool {
			c.Visit(ch.passSteps())
			found.add(ch)
			return int64(len(found.changes)) < o.count
		})
	}
	if o.details {
		writeDetails(c, found.changes)
	} else {
		writeChanges(c, found.changes)
	}
	return err
}

// writeDetails is writeChanges with the time and the user of each.
func writeDetails(c *core.Ctx, changes []*change) {
	out := c.Out
	out.Array(len(changes))
	for _, ch := range changes {
		c.Visit(ch.replySteps() + ch.by.size()/cost.BytesPerStep)
		out.Array(6)
		ch.writeFields(out)
		if ch.by == nil {
			out.Null()
		} else {
			out.Int(ch.by.unixMillis)
		}
		if ch.by == nil || ch.by.user == "" {
			out.Null()
		} else {
			out.BulkString(ch.by.user)
		}
	}
}

func writeChanges(c *core.Ctx, changes []*change) {
	c.Out.Array(len(changes))
	for _, ch := range changes {
		c.Visit(ch.replySteps())
		Change{ch}.Write(c.Out)
	}
}

func (ch *change) writeFields(out *resp.Writer) {
	out.Int(int64(ch.revision))
	out.BulkString(ch.kind.String())
	out.BulkString(ch.path)
	if ch.kind == kindSet {
		out.BulkString(ch.value)
	} else {
		out.Null()
	}
}
