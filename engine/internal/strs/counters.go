package strs

import (
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

func incr(c *core.Ctx, args [][]byte) error { return add(c, args[1], 1) }

func decr(c *core.Ctx, args [][]byte) error { return add(c, args[1], -1) }

func incrBy(c *core.Ctx, args [][]byte) error {
	n, err := core.Int(args[2])
	if err != nil {
		return err
	}
	return add(c, args[1], n)
}

func decrBy(c *core.Ctx, args [][]byte) error {
	n, err := core.Int(args[2])
	if err != nil {
		return err
	}
	if n == math.MinInt64 {
		return core.Errorf("decrement would overflow")
	}
	return add(c, args[1], -n)
}

func add(c *core.Ctx, key []byte, delta int64) error {
	old, text, err := findCounter(c, key)
	if err != nil {
		return err
	}
	n, err := core.Int(text)
	if err != nil {
		return err
	}
	if n, err = core.Add(n, delta); err != nil {
		return err
	}
	storeCounter(c, key, old, strconv.FormatInt(n, 10), "incrby")
	c.Out.Int(n)
	return nil
}

func incrByFloat(c *core.Ctx, args [][]byte) error {
	old, text, err := findCounter(c, args[1])
	if err != nil {
		return err
	}
	value, valueOK := num.ParseLong(text)
	delta, deltaOK := num.ParseLong(args[2])
	if !valueOK || !deltaOK {
		return core.ErrNotFloat
	}
	sum, finite := value.Add(delta)
	if !finite {
		return core.ErrNotFinite
	}
	storeCounter(c, args[1], old, sum, "incrbyfloat")
	c.Out.BulkString(sum)
	return nil
}

// findCounter returns the entry at key and its text. A missing key counts as zero.
func findCounter(c *core.Ctx, key []byte) (e core.Entry, text []byte, err error) {
	e, found := c.Peek(key)
	if !found {
		return core.Entry{}, core.View("0"), nil
	}
	text, err = e.Bytes()
	return e, text, err
}

func storeCounter(c *core.Ctx, key []byte, old core.Entry, text, event string) {
	c.Put(key, core.Entry{Str: text, Deadline: old.Deadline})
	c.Notify(key, core.EventString, event)
}
