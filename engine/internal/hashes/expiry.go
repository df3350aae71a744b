package hashes

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// maxDeadline is the latest deadline a field can have, as in Redis.
const maxDeadline = 1<<46 - 1

// What the commands reply for each field.
const (
	noField    = -2
	noDeadline = -1
	declined   = 0
	updated    = 1
	deleted    = 2
)

const (
	errExpireCount = core.Error("ERR Parameter `numFields` should be greater than 0")
	errFieldCount  = core.Error("ERR Number of fields must be a positive integer")
)

// timeScale is how a command spells a deadline.
type timeScale struct {
	unitMillis int64
	relative   bool
}

func (s timeScale) origin(c *core.Ctx) int64 {
	if s.relative {
		return c.Now
	}
	return 0
}

func (s timeScale) parse(c *core.Ctx, arg []byte) (int64, error) {
	n, err := argv.Int(arg)
	switch {
	case err != nil:
		return 0, err
	case n < 0:
		return 0, core.Errorf("invalid expire time, must be >= 0")
	case n > (maxDeadline-s.origin(c))/s.unitMillis:
		return 0, core.Errorf("invalid expire time in '%s' command", c.Cmd.FullName)
	}
	return s.origin(c) + n*s.unitMillis, nil
}

// parseFields reads "FIELDS numfields field [field ...]" from two or more arguments.
func parseFields(args [][]byte, badCount error) ([][]byte, error) {
	if !keyword.Is(args[0], "fields") {
		return nil, core.Errorf("Mandatory argument FIELDS is missing or not at the right position")
	}
	n, err := argv.IntIn(args[1], 1, math.MaxInt64, badCount)
	if err == nil && n != int64(len(args[2:])) {
		err = core.Errorf("The `numfields` parameter must match the number of arguments")
	}
	return args[2:], err
}

// parseCondition reads an optional NX, XX, GT or LT. The test it returns takes
// a field's present deadline, where none counts as later than any.
func parseCondition(args [][]byte, deadline int64) (allows func(was int64) bool, rest [][]byte) {
	switch keyword.Lower(args[0]) {
	case "nx":
		return func(was int64) bool { return was == 0 }, args[1:]
	case "xx":
		return func(was int64) bool { return was != 0 }, args[1:]
	case "gt":
		return func(was int64) bool { return was != 0 && deadline > was }, args[1:]
	case "lt":
		return func(was int64) bool { return was == 0 || deadline < was }, args[1:]
	}
	return func(int64) bool { return true }, args
}

// replyEach replies with what visit returns for each field that h, which may be
// nil, has. It reports whether any answer was updated or deleted, which means
// something only to commands that write.
func replyEach(c *core.Ctx, h *Hash, fields [][]byte, visit func(field []byte, deadline int64) int64) (changed bool) {
	c.Out.Array(len(fields))
	for _, field := range fields {
		answer := int64(noField)
		if h != nil {
			if deadline, found := h.store().deadline(field); found {
				answer = visit(field, deadline)
			}
		}
		c.Out.Int(answer)
		changed = changed || answer == updated || answer == deleted
	}
	return changed
}

// expire is HEXPIRE and its kin.
func (s timeScale) expire(c *core.Ctx, args [][]byte) error {
	h, err := core.Edit[*Hash](c, args[1])
	if err != nil {
		return err
	}
	deadline, err := s.parse(c, args[2])
	if err != nil {
		return err
	}
	allows, rest := parseCondition(args[3:], deadline)
	fields, err := parseFields(rest, errExpireCount)
	if err != nil {
		return err
	}
	passed := c.Reached(deadline)
	if h != nil {
		drawForDeadlines(c, h, fields, deadline, passed)
		h.allowDeadlines()
	}
	changed := replyEach(c, h, fields, func(field []byte, was int64) int64 {
		switch {
		case !allows(was):
			return declined
		case passed:
			h.store().remove(field)
			return deleted
		}
		h.store().setDeadline(field, deadline)
		return updated
	})
	if changed && passed {
		shrunk(c, args[1], h, "hdel")
	} else if changed {
		c.Changed(args[1], core.EventHash, "hexpire")
	}
	return nil
}

// report is HTTL and its kin. Seconds are rounded up.
func (s timeScale) report(c *core.Ctx, args [][]byte) error {
	h, err := core.Get[*Hash](c, args[1])
	if err != nil {
		return err
	}
	fields, err := parseFields(args[2:], errFieldCount)
	if err != nil {
		return err
	}
	if h != nil {
		c.Visit(2 * h.searchSteps(len(fields)))
	}
	replyEach(c, h, fields, func(_ []byte, deadline int64) int64 {
		if deadline == 0 {
			return noDeadline
		}
		return (deadline - s.origin(c) + s.unitMillis - 1) / s.unitMillis
	})
	return nil
}

func hpersist(c *core.Ctx, args [][]byte) error {
	h, err := core.Edit[*Hash](c, args[1])
	if err != nil {
		return err
	}
	fields, err := parseFields(args[2:], errFieldCount)
	if err != nil {
		return err
	}
	if h != nil {
		c.Visit(h.timerSteps(len(fields)))
	}
	changed := replyEach(c, h, fields, func(field []byte, deadline int64) int64 {
		if deadline == 0 {
			return noDeadline
		}
		h.store().setDeadline(field, 0)
		return updated
	})
	if changed {
		c.Changed(args[1], core.EventHash, "hpersist")
	}
	return nil
}
