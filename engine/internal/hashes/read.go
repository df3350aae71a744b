package hashes

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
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
// reply gets the arguments after the key.
func reading(reply func(out *resp.Writer, h *Hash, fields [][]byte)) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		h, err := lookup(c, args[1])
		if err == nil {
			reply(c.Out, h, args[2:])
		}
		return err
	}
}

func hget(out *resp.Writer, h *Hash, fields [][]byte) {
	for _, field := range fields {
		if value, found := h.Get(field); found {
			out.Bulk(value)
		} else {
			out.Null()
		}
	}
}

func hmget(out *resp.Writer, h *Hash, fields [][]byte) {
	out.Array(len(fields))
	hget(out, h, fields)
}

func hexists(out *resp.Writer, h *Hash, fields [][]byte) {
	_, found := h.Get(fields[0])
	out.Flag(found)
}

func hstrlen(out *resp.Writer, h *Hash, fields [][]byte) {
	value, _ := h.Get(fields[0])
	out.Int(int64(len(value)))
}

func hlen(out *resp.Writer, h *Hash, _ [][]byte) { out.Int(int64(h.len())) }

func hgetall(out *resp.Writer, h *Hash, _ [][]byte) {
	out.Map(h.len())
	h.store().each(func(field, value []byte) bool {
		out.Bulk(field)
		out.Bulk(value)
		return !out.Full()
	})
}

func hkeys(out *resp.Writer, h *Hash, _ [][]byte) {
	out.Array(h.len())
	h.store().each(func(field, _ []byte) bool {
		out.Bulk(field)
		return !out.Full()
	})
}

func hvals(out *resp.Writer, h *Hash, _ [][]byte) {
	out.Array(h.len())
	h.store().each(func(_, value []byte) bool {
		out.Bulk(value)
		return !out.Full()
	})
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
			next = h.large.values.Scan(scan.Cursor, scan.Count, func(field, value string) { visit(core.View(field), core.View(value)) })
		}
		return next, found
	})
}
