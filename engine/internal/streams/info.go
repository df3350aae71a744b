package streams

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// defaultInfoCount limits each list in XINFO STREAM FULL.
const defaultInfoCount = 10

// report writes the named values of XINFO.
type report struct {
	*resp.Writer
	c *core.Ctx
}

func (r report) number(name string, n int64) {
	r.BulkString(name)
	r.Int(n)
}

func (r report) count(name string, n int) { r.number(name, int64(n)) }

func (r report) optional(name string, n int64, known bool) {
	if r.BulkString(name); known {
		r.Int(n)
	} else {
		r.Null()
	}
}

func (r report) id(name string, a id) {
	r.BulkString(name)
	a.write(r.Writer)
}

// named pays for a map of n pairs, and begins it with its name.
func (r report) named(name string, n int) {
	visitRecord(r.c, name)
	r.Map(n)
	r.BulkString("name")
	r.BulkString(name)
}

func (r report) entry(name string, entries iter.Seq[entry]) {
	r.BulkString(name)
	if e, found := firstOf(entries); found {
		r.c.Visit(e.steps())
		e.write(r.Writer)
	} else {
		r.Null()
	}
}

func (r report) progress(s *stream, g *group) {
	r.c.Visit(recordSteps)
	r.id("last-delivered-id", g.last)
	r.optional("entries-read", g.read, g.read != unknown)
	lag, known := s.lag(g)
	r.optional("lag", lag, known)
}

// overview writes the seven pairs that both forms of XINFO STREAM begin with.
func (r report) overview(s *stream) {
	r.c.Visit(recordSteps + 2*findSteps)
	r.number("length", s.length)
	r.count("radix-tree-keys", s.nodes.Len())
	// There is no radix tree, and the shape of the B-tree is not replicated: this
	// counts a root and the nodes of entries.
	r.count("radix-tree-nodes", s.nodes.Len()+1)
	r.id("last-generated-id", s.last)
	r.id("max-deleted-entry-id", s.maxDeleted)
	r.number("entries-added", s.added)
	r.id("recorded-first-entry-id", s.first)
}

func xinfoStream(c *core.Ctx, args [][]byte) error {
	s, err := existing(core.Get[*stream](c, args[2]))
	if err != nil {
		return err
	}
	r, count := report{c.Out, c}, int64(defaultInfoCount)
	switch options := args[3:]; {
	case len(options) == 0:
		r.Map(10)
		r.overview(s)
		r.count("groups", s.groups.Len())
		r.entry("first-entry", s.ascend(c, everything()))
		r.entry("last-entry", s.descend(c, everything()))
		return nil
	case len(options) == 1 && keyword.Is(options[0], "full"):
	case len(options) == 3 && keyword.Is(options[0], "full") && keyword.Is(options[1], "count"):
		if count, err = argv.Int(options[2]); err != nil {
			return err
		}
		if count < 0 {
			count = defaultInfoCount
		}
	default:
		return errSubcommandSyntax(c, args)
	}
	r.Map(9)
	r.overview(s)
	r.BulkString("entries")
	writeEntries(c, s.ascend(c, everything()), count)
	r.BulkString("groups")
	r.Array(s.groups.Len())
	s.groups.Scan(func(name string, g *group) bool {
		r.fullGroup(s, name, g, count)
		return true
	})
	return nil
}

func (r report) fullGroup(s *stream, name string, g *group, count int64) {
	r.named(name, 7)
	r.progress(s, g)
	r.count("pel-count", g.pending.Len())
	r.pending(g, nil, count)
	r.BulkString("consumers")
	r.Array(g.consumers.Len())
	g.consumers.Scan(func(name string, who *consumer) bool {
		r.named(name, 5)
		r.number("seen-time", who.seen)
		r.number("active-time", who.active)
		r.count("pel-count", who.pending.Len())
		r.pending(g, who, count)
		return true
	})
}

// pending lists the deliveries of one consumer or, with their names, of all.
func (r report) pending(g *group, who *consumer, count int64) {
	r.c.Visit(recordSteps)
	r.BulkString("pending")
	list := beginArray(r.Writer)
	g.scanPending(who, id{}, func(d delivery) bool {
		if who == nil {
			visitRecord(r.c, d.consumer)
			r.Array(4)
			d.id.write(r.Writer)
			r.BulkString(d.consumer)
		} else {
			r.c.Visit(findSteps + recordSteps)
			r.Array(3)
			d.id.write(r.Writer)
		}
		r.Int(d.time)
		r.Int(d.count)
		return list.added(count)
	})
	list.end()
}

func xinfoGroups(c *core.Ctx, args [][]byte) error {
	s, err := existing(core.Get[*stream](c, args[2]))
	if err != nil {
		return err
	}
	r := report{c.Out, c}
	r.Array(s.groups.Len())
	s.groups.Scan(func(name string, g *group) bool {
		r.named(name, 6)
		r.count("consumers", g.consumers.Len())
		r.count("pending", g.pending.Len())
		r.progress(s, g)
		return true
	})
	return nil
}

func xinfoConsumers(c *core.Ctx, args [][]byte) error {
	s, err := existing(core.Get[*stream](c, args[2]))
	if err != nil {
		return err
	}
	g := s.group(args[3])
	if g == nil {
		return errNoGroup(args[2], args[3])
	}
	r := report{c.Out, c}
	r.Array(g.consumers.Len())
	g.consumers.Scan(func(name string, who *consumer) bool {
		inactive := int64(unknown)
		if who.active != unknown {
			inactive = max(c.Now-who.active, 0)
		}
		r.named(name, 4)
		r.count("pending", who.pending.Len())
		r.number("idle", max(c.Now-who.seen, 0))
		r.number("inactive", inactive)
		return true
	})
	return nil
}
