package torture

import (
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// newLists appends to a list, which then shows every write that took effect, how
// often, and in which order. The state is the elements with a space after each.
func newLists() workload {
	return &linear{
		name: "list",
		write: func(c *client, key string) operation {
			value := c.unique()
			return operation{[][]string{{"RPUSH", key, value}}, func(state string) (string, string) {
				return state + value + " ", strconv.Itoa(strings.Count(state, " ") + 1)
			}}
		},
		read: func(key string) operation {
			return reads(func(state string) string { return "[" + strings.TrimSpace(state) + "]" }, "LRANGE", key, "0", "-1")
		},
		settle: settleAppends,
	}
}

// settleAppends gives an open append the reply that its place in the final list
// implies, or drops it. That spares the checker every order of them.
func settleAppends(events []event, final result) (settled []event) {
	elements := final.reply.Strings()
	for _, e := range events {
		if e.outcome == open {
			place := slices.Index(elements, e.commands[0][2])
			if place < 0 {
				continue
			}
			e.outcome, e.reply = acked, cluster.Reply{Text: strconv.Itoa(place + 1)}
		}
		settled = append(settled, e)
	}
	return settled
}
