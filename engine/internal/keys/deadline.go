package keys

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// timeForm is how a command spells a deadline.
type timeForm struct {
	unitMillis int64
	absolute   bool
}

// origin returns the Unix millisecond that the form counts from.
func (f timeForm) origin(c *core.Ctx) int64 {
	if f.absolute {
		return 0
	}
	return c.Now
}

// deadline converts n to Unix milliseconds.
func (f timeForm) deadline(c *core.Ctx, n int64) (int64, error) {
	if n < math.MinInt64/f.unitMillis || n > (math.MaxInt64-f.origin(c))/f.unitMillis {
		return 0, core.Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
	}
	return f.origin(c) + n*f.unitMillis, nil
}

// condition holds the options of EXPIRE.
type condition struct{ nx, xx, gt, lt bool }

func parseCondition(args [][]byte) (when condition, err error) {
	for _, arg := range args {
		switch keyword.Lower(arg) {
		case "nx":
			when.nx = true
		case "xx":
			when.xx = true
		case "gt":
			when.gt = true
		case "lt":
			when.lt = true
		default:
			return when, core.Errorf("Unsupported option %s", core.Clip(arg))
		}
	}
	switch {
	case when.nx && (when.xx || when.gt || when.lt):
		err = core.Errorf("NX and XX, GT or LT options at the same time are not compatible")
	case when.gt && when.lt:
		err = core.Errorf("GT and LT options at the same time are not compatible")
	}
	return when, err
}

// allows treats no deadline as later than any.
func (when condition) allows(current, next int64) bool {
	if current == 0 {
		return !when.xx && !when.gt
	}
	return !when.nx && (!when.gt || next > current) && (!when.lt || next < current)
}

func (f timeForm) setDeadline(c *core.Ctx, args [][]byte) error {
	key := args[1]
	when, err := parseCondition(args[3:])
	if err != nil {
		return err
	}
	n, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	deadline, err := f.deadline(c, n)
	if err != nil {
		return err
	}
	e, found := c.Find(key)
	allowed := found && when.allows(e.Deadline, deadline)
	if allowed && c.Reached(deadline) {
		c.Remove(key)
	} else if allowed {
		e.Deadline = deadline
		c.Put(key, e)
		c.Notify(key, core.EventGeneric, "expire")
	}
	c.Out.Flag(allowed)
	return nil
}

func (f timeForm) getDeadline(c *core.Ctx, args [][]byte) error {
	switch e, found := c.Inspect(args[1]); {
	case !found:
		c.Out.Int(-2)
	case e.Deadline == 0:
		c.Out.Int(-1)
	default:
		// Unsigned, so that rounding the latest possible deadline does not overflow.
		millis, unit := uint64(e.Deadline-f.origin(c)), uint64(f.unitMillis)
		c.Out.Int(int64((millis + unit/2) / unit))
	}
	return nil
}

func persist(c *core.Ctx, args [][]byte) error {
	e, _ := c.Find(args[1])
	had := e.Deadline != 0
	if had {
		e.Deadline = 0
		c.Put(args[1], e)
		c.Notify(args[1], core.EventGeneric, "persist")
	}
	c.Out.Flag(had)
	return nil
}
