package fanout

import (
	"fmt"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// countSubscribers is PUBSUB SHARDNUMSUB. It asks the shards of the channels about all of them,
// as a shard has no subscribers for another's.
func countSubscribers(c *conn.Conn, args [][]byte) error {
	var shards []int
	asked := map[int]bool{}
	for _, name := range args[2:] {
		if shard := layoutOf(c).Slots.Owner(slot.Of(name)); !asked[shard] {
			asked[shard], shards = true, append(shards, shard)
		}
	}
	return gather(c, partsFor(c, shards, args), func(replies []resp.Value) {
		out := c.Reply()
		out.Array(2 * len(args[2:]))
		for i, name := range args[2:] {
			count := int64(0)
			for _, reply := range replies {
				count += reply.Elems[2*i+1].Int()
			}
			out.Bulk(name)
			out.Int(count)
		}
	})
}

// totals adds up maps whose values are numbers or such maps.
type totals struct {
	number int64
	names  []string // in the order in which they came
	byName map[string]*totals
}

func (t *totals) add(v resp.Value) {
	t.number += v.Int()
	for i := 0; i+1 < len(v.Elems); i += 2 {
		t.of(string(v.Elems[i].Text)).add(v.Elems[i+1])
	}
}

func (t *totals) of(name string) *totals {
	if t.byName == nil {
		t.byName = map[string]*totals{}
	}
	if t.byName[name] == nil {
		t.byName[name], t.names = new(totals), append(t.names, name)
	}
	return t.byName[name]
}

// write replies with the sums, or with what instead writes for a name.
func (t *totals) write(out *resp.Writer, instead map[string]func()) {
	if t.names == nil {
		out.Int(t.number)
		return
	}
	out.Map(len(t.names))
	for _, name := range t.names {
		out.BulkString(name)
		if write := instead[name]; write != nil {
			write()
		} else {
			t.byName[name].write(out, nil)
		}
	}
}

func memoryStats(c *conn.Conn, args [][]byte) error {
	return gather(c, partsFor(c, everyShard(c), args), func(replies []resp.Value) {
		var all totals
		for _, reply := range replies {
			all.add(reply)
		}
		out, grown := c.Reply(), all.of("total.allocated").number-all.of("startup.allocated").number
		all.write(out, map[string]func(){
			"keys.bytes-per-key": func() { out.Int(grown / max(all.of("keys.count").number, 1)) },
			"dataset.percentage": func() { out.Double(float64(100*all.of("dataset.bytes").number) / float64(max(grown, 1))) },
		})
	})
}

func memoryDoctor(c *conn.Conn, args [][]byte) error {
	shards := everyShard(c)
	return gather(c, partsFor(c, shards, args), func(replies []resp.Value) {
		report := "Each shard may use a part of maxmemory, in proportion to its slots.\n"
		for i, reply := range replies {
			report += fmt.Sprintf("Shard %d: %s", shards[i], strings.TrimPrefix(string(reply.Text), "txt:"))
		}
		c.Reply().Verbatim("txt", report)
	})
}
