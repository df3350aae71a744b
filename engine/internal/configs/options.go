package configs

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// options are those of all commands that take each option with one value.
type options struct {
	prefix                  string
	from                    string // the first path after AFTER
	count                   int64
	at, ifRevision          uint64
	deadline                int64 // of PX or BLOCK
	hasAt, hasIfRev, blocks bool
}

const errRevision core.Error = "ERR revision is not an integer or out of range"

func parseRevision(arg []byte) (uint64, error) {
	n, err := core.IntIn(arg, 0, core.MaxNumber, errRevision)
	return uint64(n), err
}

// parseOptions accepts each of the allowed options once.
func parseOptions(c *core.Ctx, args [][]byte, allowed ...string) (o options, err error) {
	o.count = math.MaxInt64
	for seen := 0; len(args) > 0 && err == nil; args = args[2:] {
		i := slices.IndexFunc(allowed, func(word string) bool { return core.Is(args[0], word) })
		if i < 0 || seen&(1<<i) != 0 || len(args) < 2 {
			return o, core.ErrSyntax
		}
		seen |= 1 << i
		switch value := args[1]; allowed[i] {
		case "prefix":
			o.prefix = string(value)
		case "after":
			o.from = string(value) + "\x00"
		case "count":
			o.count, err = core.IntIn(value, 1, math.MaxInt64, core.ErrNotPositive)
		case "at":
			o.at, err = parseRevision(value)
			o.hasAt = true
		case "ifrev":
			o.ifRevision, err = parseRevision(value)
			o.hasIfRev = true
		case "px":
			o.deadline, err = c.Lifetime(value)
		case "block":
			o.deadline, err = c.TimeoutMillis(value)
			o.blocks = true
		}
	}
	return o, err
}

// expects reports whether e is as IFREV, if given, demands.
func (o *options) expects(e entry) bool {
	if e.change == nil {
		return o.ifRevision == 0
	}
	return !o.hasIfRev || o.ifRevision == e.revision
}
