package hashes

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// lookup returns the hash at key for reading. A missing key is an empty hash.
func lookup(c *core.Ctx, key []byte) (*Hash, error) {
	h, err := core.Get[*Hash](c, key)
	if h == nil {
		h = &Hash{}
	}
	return h, err
}

// reading makes the handler of a command that can fail only by its key's type.
// reply gets the arguments after the key, which are fields to look up.
func reading(reply func(c *core.Ctx, h *Hash, fields [][]byte)) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		h, err := lookup(c, args[1])
		if err != nil {
			return err
		}
		if len(args) > 2 {
			c.Visit(h.searchSteps(len(args) - 2))
		}
		reply(c, h, args[2:])
		return nil
	}
}

func hget(c *core.Ctx, h *Hash, fields [][]byte) {
	for _, field := range fields {
		if value, found := h.Get(field); found {
			c.ReplyBulk(value)
		} else {
			c.Out.Null()
		}
	}
}

func hmget(c *core.Ctx, h *Hash, fields [][]byte) {
	c.Out.Array(len(fields))
	hget(c, h, fields)
}

func hexists(c *core.Ctx, h *Hash, fields [][]byte) {
	_, found := h.Get(fields[0])
	c.Out.Flag(found)
}

func hstrlen(c *core.Ctx, h *Hash, fields [][]byte) {
	value, _ := h.Get(fields[0])
	c.Out.Int(int64(len(value)))
}

func hlen(c *core.Ctx, h *Hash, _ [][]byte) { c.Out.Int(int64(h.len())) }

func hgetall(c *core.Ctx, h *Hash, _ [][]byte) {
	c.Out.Map(h.len())
	writeColumns(c, h, true, true)
}

func hkeys(c *core.Ctx, h *Hash, _ [][]byte) {
	c.Out.Array(h.len())
	writeColumns(c, h, true, false)
}

func hvals(c *core.Ctx, h *Hash, _ [][]byte) {
	c.Out.Array(h.len())
	writeColumns(c, h, false, true)
}

// writeColumns writes all fields, all values, or both in turn.
func writeColumns(c *core.Ctx, h *Hash, fields, values bool) {
	if h.large != nil {
		c.Visit(int64(h.len()) * cost.LookupSteps)
	}
	meter := c.Meter()
	write := func(field, value []byte) bool {
		if fields {
			meter.Bulk(field)
		}
		if values {
			meter.Bulk(value)
		}
		return !c.MayCutReply()
	}
	// Not through store, which would move the closure and the meter to the heap.
	if h.large != nil {
		h.large.each(write)
	} else {
		h.small.each(write)
	}
	meter.Flush()
}

func hrandfield(c *core.Ctx, args [][]byte) error {
	return sample.Handle(c, args, "withvalues", (*Hash).source, (*resp.Writer).Bulk)
}

func hscan(c *core.Ctx, args [][]byte) error {
	return core.ScanValue(c, args, func(h *Hash, scan core.Scan) (next uint64, found [][]byte) {
		visit := func(field, value []byte) bool {
			if scan.Matches(field) {
				found = append(found, field, value)
			}
			return true
		}
		if h.large == nil {
			h.small.each(visit)
		} else {
			next = h.large.values.Scan(scan.Cursor, scan.Count, func(field, value string) { visit(nocopy.Bytes(field), nocopy.Bytes(value)) })
		}
		return next, found
	})
}
