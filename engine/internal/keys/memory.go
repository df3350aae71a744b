package keys

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// These commands tell only of accounted memory. A script may call them, and the
// size of the heap differs between replicas.

func memoryUsage(c *core.Ctx, args [][]byte) error {
	// SAMPLES is only checked: every value knows its whole size.
	for option := range slices.Chunk(args[3:], 2) {
		if len(option) < 2 || !keyword.Is(option[0], "samples") {
			return core.ErrSyntax
		}
		if _, err := naturalUpTo(option[1], math.MaxInt64, core.ErrSyntax); err != nil {
			return err
		}
	}
	if e, found := c.Peek(args[2]); found {
		c.Out.Int(e.Size(len(args[2])))
	} else {
		c.Out.Null()
	}
	return nil
}

func memoryStats(c *core.Ctx, _ [][]byte) error {
	const statsSteps = 100
	c.Visit(statsSteps)
	mark, fields := c.Out.Len(), 0
	name := func(name string) {
		c.Out.BulkString(name)
		fields++
	}
	number := func(field string, n int64) {
		name(field)
		c.Out.Int(n)
	}
	total, overhead, keyCount := c.UsedMemory(), int64(keyspace.EmptyBytes), int64(0)
	number("total.allocated", total)
	number("startup.allocated", keyspace.EmptyBytes)
	for db := range keyspace.Databases {
		keys, expiring := c.KeyCount(db)
		if keys == 0 {
			continue
		}
		table, index := int64(keys)*keyspace.EntryBytes, int64(expiring)*keyspace.DeadlineBytes
		overhead, keyCount = overhead+table+index, keyCount+int64(keys)
		name("db." + strconv.Itoa(db))
		c.Out.Map(2)
		c.Out.BulkString("overhead.hashtable.main")
		c.Out.Int(table)
		c.Out.BulkString("overhead.hashtable.expires")
		c.Out.Int(index)
	}
	number("overhead.total", overhead)
	number("keys.count", keyCount)
	number("keys.bytes-per-key", (total-keyspace.EmptyBytes)/max(keyCount, 1))
	number("dataset.bytes", total-overhead)
	name("dataset.percentage")
	c.Out.Double(float64(100*(total-overhead)) / float64(max(total-keyspace.EmptyBytes, 1)))
	c.Out.HeaderAt(mark, (*resp.Writer).Map, fields)
	return nil
}

func memoryDoctor(c *core.Ctx, _ [][]byte) error {
	limit, policy := c.MemoryLimit()
	report := fmt.Sprintf("The data accounts for %d bytes. ", c.UsedMemory())
	switch {
	case limit == 0 && c.Ceiling() != 0:
		report += fmt.Sprintf("maxmemory is not set, so writes that add data are refused at the ceiling of %d.", c.Ceiling())
	case limit == 0:
		report += "maxmemory is not set, so nothing keeps it from outgrowing the smallest node."
	case c.OutOfMemory():
		report += fmt.Sprintf("That is above maxmemory (%d) and %s has nothing to evict, so writes that add data are refused.", limit, policy)
	default:
		report += fmt.Sprintf("maxmemory is %d, with the policy %s.", limit, policy)
	}
	c.Out.Verbatim("txt", report+"\n")
	return nil
}

func memoryPurge(c *core.Ctx, _ [][]byte) error {
	c.Out.OK()
	return nil
}

func mallocStats(c *core.Ctx, _ [][]byte) error {
	c.Out.BulkString("Stats not supported for the current allocator")
	return nil
}
