package fanout

import (
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// This file has the commands on the script caches, of which every group has one.

func everyGroup(c *conn.Conn) []int { return append([]int{0}, everyShard(c)...) }

// servingShards leaves out those that are known to have no quorum.
func servingShards(c *conn.Conn) []int {
	return slices.DeleteFunc(everyShard(c), func(shard int) bool { return backend.LacksQuorum(layoutOf(c).Groups[shard]) })
}

// loadScript gives the shards the script at once. A call would bring it to them too, but not
// through a node whose replica has yet to hear of the last SCRIPT FLUSH.
func loadScript(c *conn.Conn, args [][]byte) error {
	err := gather(c, partsFor(c, []int{0}, args), func(replies []resp.Value) { c.Reply().Raw(replies[0].Raw) })
	if err == nil {
		_ = scatter(c, partsFor(c, servingShards(c), args), func(_ int, from *resp.Writer, end int) { copyOut(from, end) })
	}
	return err
}

func flushScripts(c *conn.Conn, args [][]byte) error {
	return gather(c, partsFor(c, everyGroup(c), args), func([]resp.Value) { c.Reply().OK() })
}

// scriptsExist does without the groups that do not answer. A client that hears no only loads the script again.
func scriptsExist(c *conn.Conn, args [][]byte) error {
	exists, answered := make([]bool, len(args)-2), false
	groups := servingShards(c)
	if len(groups) == 0 || !backend.LacksQuorum(layoutOf(c).Groups[0]) {
		groups = append(groups, 0)
	}
	err := scatter(c, partsFor(c, groups, args), func(_ int, from *resp.Writer, end int) {
		headerEnd, _ := from.NextHeader()
		from.Consume(headerEnd, func([]byte, bool) {})
		flags := copyOut(from, end)
		for i := range exists {
			exists[i] = exists[i] || flags[i*len(":1\r\n")+1] == '1'
		}
		answered = true
	})
	if !answered {
		return err
	}
	c.Reply().Array(len(exists))
	for _, found := range exists {
		c.Reply().Flag(found)
	}
	return nil
}
