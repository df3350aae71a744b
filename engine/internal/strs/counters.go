package strs

import (
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

func incr(c *core.Ctx, args [][]byte) error { return add(c, args[1], 1) }

func decr(c *core.Ctx, args [][]byte) error { return add(c, args[1], -1) }

func incrBy(c *core.Ctx, args [][]byte) error {
	n, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	return add(c, args[1], n)
}

func decrBy(c *core.Ctx, args [][]byte) error {
	n, err := argv.Int(args[2])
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
	n, err := argv.Int(text)
	if err != nil {
		return err
	}
	if n, err = argv.Add(n, delta); err != nil {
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
	c.Visit(num.LongSteps(text) + num.LongSteps(args[2]))
	value, valueOK := num.ParseLong(text)
	delta, deltaOK := num.ParseLong(args[2])
	if !valueOK || !deltaOK {
		return argv.ErrNotFloat
	}
	sum, finite := value.Add(delta)
	if !finite {
		return argv.ErrNotFinite
	}
	storeCounter(c, args[1], old, sum, "incrbyfloat")
	c.Out.BulkString(sum)
	return nil
}

// counter is what storeCounter needs to know of the entry that it replaces.
type counter struct{ deadline, bytes int64 }

// findCounter returns the counter at key and its text. A missing key counts as zero.
func findCounter(c *core.Ctx, key []byte) (old counter, text []byte, err error) {
	e, found := c.Peek(key)
	if !found {
		return counter{}, nocopy.Bytes("0"), nil
	}
	text, err = e.Bytes()
	return counter{e.Deadline, e.Size(len(key))}, text, err
}

func storeCounter(c *core.Ctx, key []byte, old counter, text, event string) {
	c.ReserveInAll(plainBytes(key, len(text), old.deadline != 0) - old.bytes)
	c.Put(key, core.Entry{Str: text, Deadline: old.deadline})
	c.Notify(key, core.EventString, event)
}
