package strs

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

type lcsOptions struct {
	length, indexes, matchLengths bool
	minMatch                      int64
}

func parseLCSOptions(args [][]byte) (o lcsOptions, err error) {
	for ; len(args) > 0; args = args[1:] {
		switch word := keyword.Lower(args[0]); {
		case word == "len":
			o.length = true
		case word == "idx":
			o.indexes = true
		case word == "withmatchlen":
			o.matchLengths = true
		case word == "minmatchlen" && len(args) > 1:
			args = args[1:]
			if o.minMatch, err = argv.Int(args[0]); err != nil {
				return o, err
			}
		default:
			return o, core.ErrSyntax
		}
	}
	if o.length && o.indexes {
		return o, core.Errorf("If you want both the length and indexes, please just use IDX.")
	}
	return o, nil
}

func lcs(c *core.Ctx, args [][]byte) error {
	a, _, errA := c.GetString(args[1])
	b, _, errB := c.GetString(args[2])
	if errA != nil || errB != nil {
		return core.Errorf("The specified keys must contain string values")
	}
	o, err := parseLCSOptions(args[3:])
	if err != nil {
		return err
	}
	if !canCompare(len(a), len(b)) {
		return core.Errorf("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}
	steps, bytes := comparisonCost(len(a), len(b))
	c.Visit(steps)
	c.Borrow(bytes)
	runs, length := commonRuns(a, b)
	switch {
	case o.length:
		c.Out.Int(int64(length))
	case o.indexes:
		c.Out.Map(2)
		c.Out.BulkString("matches")
		replyRuns(c, runs, o)
		c.Out.BulkString("len")
		c.Out.Int(int64(length))
	default:
		common := make([]byte, 0, length)
		for _, r := range slices.Backward(runs) {
			common = append(common, a[r.inA:r.inA+r.length]...)
		}
		c.Out.Bulk(common)
	}
	return nil
}

func replyRuns(c *core.Ctx, runs []run, o lcsOptions) {
	runs = slices.DeleteFunc(runs, func(r run) bool { return int64(r.length) < o.minMatch })
	c.Out.Array(len(runs))
	for _, r := range runs {
		if o.matchLengths {
			c.Out.Array(3)
		} else {
			c.Out.Array(2)
		}
		for _, start := range [...]int{r.inA, r.inB} {
			c.Out.Array(2)
			c.Out.Int(int64(start))
			c.Out.Int(int64(start + r.length - 1))
		}
		if o.matchLengths {
			c.Out.Int(int64(r.length))
		}
	}
}
