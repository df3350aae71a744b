package fanout

import (
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// This file has the commands on the script caches, of which every group has one.

func everyGroup(c *conn.Conn) []int { return append([]int{0}, everyShard(c)...) }

func flushScripts(c *conn.Conn, args [][]byte) error {
	return gather(c, partsFor(c, everyGroup(c), args), func([]resp.Value) { c.Reply().OK() })
}

// scriptsExist does without the groups that do not answer. A client that hears no only loads the script again.
func scriptsExist(c *conn.Conn, args [][]byte) error {
	exists, answered := make([]bool, len(args)-2), false
	err := scatter(c, partsFor(c, everyGroup(c), args), func(_ int, from *resp.Writer, end int) {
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
