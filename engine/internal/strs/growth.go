package strs

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
)

// These estimates let a value be overwritten at the ceiling, which is how a lock is renewed.
// Bad arguments add nothing, and are left for the handler to report.

// plainBytes returns what is accounted to a key with a plain string of that length.
func plainBytes(key []byte, length int, expires bool) int64 {
	bytes := keyspace.EntryBytes + cost.Allocated(len(key)) + cost.Allocated(length)
	if expires {
		bytes += keyspace.DeadlineBytes
	}
	return bytes
}

// growth returns what storing value with these options adds at most.
func (o options) growth(c *core.Ctx, key, value []byte) int64 {
	old, found := c.Peek(key)
	if found && o.test.kind == ifMissing || !found && o.test.needsKey() {
		return 0
	}
	expires := o.expiry.kind&times != 0 || o.expiry.kind == keepTTL && old.Deadline != 0
	bytes := plainBytes(key, len(value), expires)
	if found {
		bytes -= old.Size(len(key))
	}
	return max(bytes, 0)
}

// pairsGrowth is growth for pairs of key and value.
func (o options) pairsGrowth(c *core.Ctx, pairs [][]byte) (bytes int64) {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		bytes += o.growth(c, pairs[0], pairs[1])
	}
	return bytes
}

func setGrowth(c *core.Ctx, args [][]byte) int64 {
	o, err := parseOptions(args[3:], forSet)
	if err != nil {
		return 0
	}
	return o.growth(c, args[1], args[2])
}

func overwriteGrowth(c *core.Ctx, args [][]byte) int64 { return options{}.pairsGrowth(c, args[1:]) }

func ifMissingGrowth(c *core.Ctx, args [][]byte) int64 {
	return options{test: condition{kind: ifMissing}}.pairsGrowth(c, args[1:])
}

func setForGrowth(c *core.Ctx, args [][]byte) int64 {
	return options{expiry: expiry{kind: inMillis}}.growth(c, args[1], args[3])
}

func msetExGrowth(c *core.Ctx, args [][]byte) int64 {
	pairs, o, err := parseMSetEx(args)
	if err != nil {
		return 0
	}
	return o.pairsGrowth(c, pairs)
}
