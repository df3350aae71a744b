package configs

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
)

// options are those of all commands that parseOptions serves.
type options struct {
	prefix                  string
	from                    string // the first path after AFTER
	count                   int64
	at, ifRevision          uint64
	deadline                int64 // of PX or BLOCK
	lease                   leasetable.Ref
	hasAt, hasIfRev, blocks bool
	details, expiring       bool
}

const errRevision core.Error = "ERR revision is not an integer or out of range"

func parseRevision(arg []byte) (uint64, error) {
	n, err := argv.IntIn(arg, 0, counter.Max, errRevision)
	return uint64(n), err
}

// form says how many values follow an option, and from which level it exists.
type form struct {
	values int
	level  core.Level
}

func formOf(option string) form {
	switch option {
	case "lease":
		return form{2, core.Level2}
	case "details", "expiring":
		return form{0, core.Level2}
	}
	return form{1, core.Level1}
}

// parseOptions accepts each of the allowed options once.
func parseOptions(c *core.Ctx, args [][]byte, allowed ...string) (o options, err error) {
	o.count = math.MaxInt64
	for seen := 0; len(args) > 0 && err == nil; {
		i := slices.IndexFunc(allowed, func(word string) bool { return c.IsOption(args[0], word, formOf(word).level) })
		if i < 0 || seen&(1<<i) != 0 || len(args) <= formOf(allowed[i]).values {
			return o, core.ErrSyntax
		}
		seen |= 1 << i
		last := formOf(allowed[i]).values
		switch value := args[last]; allowed[i] {
		case "lease":
			o.lease, err = argv.Lease(args[1], value)
		case "details":
			o.details = true
		case "expiring":
			o.expiring = true
		case "prefix":
			o.prefix = string(value)
		case "after":
			o.from = string(value) + "\x00"
		case "count":
			o.count, err = argv.IntIn(value, 1, math.MaxInt64, argv.ErrNotPositive)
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
		args = args[last+1:]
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
