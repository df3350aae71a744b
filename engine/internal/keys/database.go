package keys

import (
	"bytes"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxExpiredPicks is how many expired keys RANDOMKEY passes over on the read
// path, where it cannot remove them, before it goes to the log.
const maxExpiredPicks = 100

func listKeys(c *core.Ctx, args [][]byte) error {
	mark, n := c.Out.Len(), 0
	var due []string
	for key, e := range c.Keys().All() {
		switch {
		case !c.Selects(args[1], core.View(key)):
		case c.Due(e):
			due = append(due, key)
		default:
			c.Out.BulkString(key)
			n++
		}
	}
	for _, key := range due {
		if _, found := c.Peek(core.View(key)); found {
			c.Out.BulkString(key)
			n++
		}
	}
	c.Out.HeaderAt(mark, (*resp.Writer).Array, n)
	return nil
}

func scan(c *core.Ctx, args [][]byte) error {
	s, err := c.ParseCursor(args[1])
	if err != nil {
		return err
	}
	if err := s.ParseOptions(args[2:], true); err != nil {
		return err
	}
	var keys [][]byte
	next := c.Keys().Scan(s.Cursor, s.Count, func(key string, _ core.Entry) {
		if s.Matches(core.View(key)) {
			keys = append(keys, core.View(key))
		}
	})
	c.ReplyScan(next, slices.DeleteFunc(keys, func(key []byte) bool {
		e, found := c.Peek(key)
		return !found || s.Type != nil && !bytes.EqualFold(s.Type, core.View(e.Type()))
	}))
	return nil
}

func randomKey(c *core.Ctx, _ [][]byte) error {
	for picks := 0; c.Keys().Len() > 0; picks++ {
		if c.ReadOnly && picks == maxExpiredPicks {
			return core.ErrNeedsLog
		}
		key, _ := c.Keys().Random(c.Rand())
		if _, found := c.Peek(core.View(key)); found {
			c.Out.BulkString(key)
			return nil
		}
	}
	c.Out.Null()
	return nil
}

func dbSize(c *core.Ctx, _ [][]byte) error {
	c.NoteExpiries()
	c.Out.Int(int64(c.Keys().Len()))
	return nil
}

func swapDB(c *core.Ctx, args [][]byte) error {
	a, err := core.IntIn(args[1], math.MinInt32, math.MaxInt32, core.Error("ERR invalid first DB index"))
	if err != nil {
		return err
	}
	b, err := core.IntIn(args[2], math.MinInt32, math.MaxInt32, core.Error("ERR invalid second DB index"))
	if err != nil {
		return err
	}
	if min(a, b) < 0 || max(a, b) >= core.Databases {
		return core.ErrDBRange
	}
	c.Swap(int(a), int(b))
	c.Out.OK()
	return nil
}

func flushDB(c *core.Ctx, args [][]byte) error { return flush(c, args, c.DB, c.DB+1) }

func flushAll(c *core.Ctx, args [][]byte) error { return flush(c, args, 0, core.Databases) }

// flush empties the databases from first up to end. Both of its modes drop the
// keys at once and leave them to the garbage collector.
func flush(c *core.Ctx, args [][]byte, first, end int) error {
	if len(args) > 2 || len(args) == 2 && !core.Is(args[1], "sync") && !core.Is(args[1], "async") {
		return core.ErrSyntax
	}
	c.FlushRange(first, end)
	c.Out.OK()
	return nil
}
