package fanout

import (
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// splitArgBytes is what splitting takes for an argument: its place in a part, in a slice that
// grows, and the note of which part that is.
const splitArgBytes = 64

// split runs a call as one for each slot. Each key comes with so many arguments, itself included.
// merge gets the replies, and for each key the position of its own.
func split(c *conn.Conn, args [][]byte, argsPerKey int, merge func(replies []resp.Value, partOf []int)) error {
	size := splitArgBytes * len(args)
	granted := c.In.Reserve(size)
	if !granted {
		return request.ErrNoMemory
	}
	defer c.In.Free(size)
	var parts []pipeline.Part
	partOf, bySlot, slots := make([]int, 0, len(args)/argsPerKey), map[int]int{}, layoutOf(c).Slots
	for rest := args[1:]; len(rest) > 0; rest = rest[argsPerKey:] {
		at := slot.Of(rest[0])
		i, known := bySlot[at]
		if known {
			parts[i].Op.Args = append(parts[i].Op.Args, rest[:argsPerKey]...)
		} else {
			i = len(parts)
			bySlot[at], parts = i, append(parts, c.Part(slots.Owner(at), append(args[:1:1], rest[:argsPerKey]...)))
		}
		partOf = append(partOf, i)
	}
	return gather(c, parts, func(replies []resp.Value) { merge(replies, partOf) })
}

func splitGet(c *conn.Conn, args [][]byte) error {
	return split(c, args, 1, func(replies []resp.Value, partOf []int) {
		out := c.Reply()
		out.Array(len(partOf))
		for _, part := range partOf {
			values := &replies[part].Elems
			out.Raw((*values)[0].Raw)
			*values = (*values)[1:]
		}
	})
}

func splitSet(c *conn.Conn, args [][]byte) error {
	if len(args)%2 == 0 {
		return engine.Errorf("wrong number of arguments for 'mset' command")
	}
	return split(c, args, 2, func([]resp.Value, []int) { c.Reply().OK() })
}

func splitCount(c *conn.Conn, args [][]byte) error {
	return split(c, args, 1, func(replies []resp.Value, _ []int) { c.Reply().Int(sum(replies)) })
}
