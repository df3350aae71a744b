package fanout

import (
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// coverage returns, in order, the groups whose keys a connection lists.
type coverage func(c *conn.Conn) []int

func everyShard(c *conn.Conn) []int { return layoutOf(c).Owners() }

func listing(covered coverage) map[string]conn.Handler {
	return map[string]conn.Handler{"keys": covered.concatenate, "scan": covered.scan, "dbsize": covered.count, "randomkey": covered.randomKey}
}

func (covered coverage) count(c *conn.Conn, args [][]byte) error {
	return gather(c, partsFor(c, covered(c), args), func(replies []resp.Value) { c.Reply().Int(sum(replies)) })
}

// concatenate is for commands that reply with one array.
func (covered coverage) concatenate(c *conn.Conn, args [][]byte) error {
	out, total := c.Reply(), 0
	mark := out.Len()
	err := scatter(c, partsFor(c, covered(c), args), func(_ int, from *resp.Writer, end int) { total += moveElements(out, from, end) })
	if err != nil {
		out.Truncate(mark)
		return err
	}
	out.HeaderAt(mark, (*resp.Writer).Array, total)
	return nil
}

// moveElements consumes an array, writes its elements to out, and returns their number.
func moveElements(out, from *resp.Writer, end int) int {
	headerEnd, count := from.NextHeader()
	from.Consume(headerEnd, func([]byte, bool) {})
	from.Consume(end, func(b []byte, _ bool) { out.Raw(b) })
	return int(count)
}

// A cursor is a group's number above the hashBits of that group's own cursor.
const hashBits = 32

// scan goes through the groups one after the other. It begins the next within a call, while that has found few keys.
func (covered coverage) scan(c *conn.Conn, args [][]byte) error {
	cursor, err := engine.Cursor(args[1])
	if err != nil {
		return err
	}
	out, found, wanted, next := c.Reply(), 0, countOption(args), uint64(0)
	mark := out.Len()
	groups := covered(c)
	// A group that has been begun is finished here, even if another node leads it by now.
	if begun := int(cursor >> hashBits); cursor != 0 && !slices.Contains(groups, begun) && slices.Contains(everyShard(c), begun) {
		groups = append(groups, begun)
		slices.Sort(groups)
	}
	for _, group := range groups {
		start := uint64(group) << hashBits
		if cursor >= start+1<<hashBits {
			continue
		}
		if found >= wanted {
			next = start
			break
		}
		call := slices.Clone(args)
		call[1] = strconv.AppendUint(nil, max(cursor, start)-start, 10)
		err := scatter(c, partsFor(c, []int{group}, call), func(_ int, from *resp.Writer, end int) {
			headerEnd, _ := from.NextHeader()
			from.Consume(headerEnd, func([]byte, bool) {})
			own, _ := resp.Parse(copyOut(from, from.NextEnd()))
			next = uint64(own.Int())
			found += moveElements(out, from, end)
		})
		if err != nil {
			out.Truncate(mark)
			return err
		}
		if next != 0 {
			next += start
			break
		}
	}
	out.HeaderAt(mark, func(w *resp.Writer, n int) {
		w.Array(2)
		w.BulkInt(int64(next))
		w.Array(n)
	}, found)
	return nil
}

// countOption returns the COUNT of a SCAN. The engine refuses a malformed one.
func countOption(args [][]byte) int {
	count := int64(10)
	for option := range slices.Chunk(args[2:], 2) {
		if len(option) == 2 && engine.Is(option[0], "count") {
			count, _ = engine.Int(option[1])
		}
	}
	return int(max(count, 1))
}

// randomKey asks one group after the other until it has a key. It draws each by the size of its
// local replica, which may be behind.
func (covered coverage) randomKey(c *conn.Conn, args [][]byte) error {
	groups := covered(c)
	weights := make([]int, len(groups))
	for i, group := range groups {
		layoutOf(c).Groups[group].Inspect(func(state *engine.State) { weights[i], _ = state.KeyCount(c.DB()) })
	}
	for found := false; len(groups) > 0; {
		i := draw(weights)
		err := gather(c, partsFor(c, groups[i:i+1], args), func(replies []resp.Value) {
			found = !replies[0].Null
			if found {
				c.Reply().Raw(replies[0].Raw)
			}
		})
		if found || err != nil {
			return err
		}
		groups, weights = slices.Delete(groups, i, i+1), slices.Delete(weights, i, i+1)
	}
	c.Reply().Null()
	return nil
}

// draw returns a position by the weights, or the first if all are 0.
func draw(weights []int) (chosen int) {
	total := 0
	for i, weight := range weights {
		total += weight
		if weight > 0 && rand.IntN(total) < weight {
			chosen = i
		}
	}
	return chosen
}
