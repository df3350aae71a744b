package bitmaps

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

type verb uint8

const (
	verbGet verb = iota
	verbSet
	verbIncrBy
)

// overflow says what a write does with a value that its field cannot hold.
type overflow uint8

const (
	wrapAround overflow = iota
	saturate
	refuse
)

// step is one GET, SET or INCRBY of a BITFIELD call.
type step struct {
	field
	operand  int64
	verb     verb
	overflow overflow
}

// stepBytes is what a step takes in a slice that grows.
const stepBytes = 96

// parseSteps appends the steps in args. written is the end of the last field
// that is written, or 0 if none is.
func parseSteps(steps []step, args [][]byte) (_ []step, written int64, err error) {
	var s step
	for len(args) > 0 {
		taken := 4
		switch {
		case keyword.Is(args[0], "overflow") && len(args) >= 2:
			if s.overflow, err = parseOverflow(args[1]); err != nil {
				return nil, 0, err
			}
			args = args[2:]
			continue
		case keyword.Is(args[0], "get") && len(args) >= 3:
			s.verb, taken = verbGet, 3
		case keyword.Is(args[0], "set") && len(args) >= 4:
			s.verb = verbSet
		case keyword.Is(args[0], "incrby") && len(args) >= 4:
			s.verb = verbIncrBy
		default:
			return nil, 0, core.ErrSyntax
		}
		if s.field, err = parseField(args[1], args[2]); err != nil {
			return nil, 0, err
		}
		if s.verb != verbGet {
			if s.operand, err = argv.Int(args[3]); err != nil {
				return nil, 0, err
			}
			written = max(written, s.end())
		}
		steps, args = append(steps, s), args[taken:]
	}
	return steps, written, nil
}

func parseOverflow(arg []byte) (overflow, error) {
	for i, name := range [...]string{wrapAround: "wrap", saturate: "sat", refuse: "fail"} {
		if keyword.Is(arg, name) {
			return overflow(i), nil
		}
	}
	return 0, core.Errorf("Invalid OVERFLOW type specified")
}

// next returns the value that a SET or INCRBY leaves in place of old, or false
// if it is refused.
func (s step) next(old int64) (int64, bool) {
	raw := s.operand
	bounded, fits := s.hold(raw)
	if s.verb == verbIncrBy {
		raw += old
		bounded, fits = s.add(old, s.operand)
	}
	if s.overflow == wrapAround {
		return s.wrap(raw), true
	}
	return bounded, fits || s.overflow == saturate
}

func bitField(c *core.Ctx, args [][]byte) error {
	var scratch [8]step
	if most := len(args) / 3; most > len(scratch) {
		c.Visit(int64(most) * cost.LookupSteps)
		c.Borrow(int64(most) * stepBytes)
	}
	steps, written, err := parseSteps(scratch[:0], args[2:])
	if err != nil {
		return err
	}
	var (
		key   = args[1]
		bytes []byte
		grown bool
	)
	switch {
	case written == 0:
		bytes, _, err = c.ReadString(key)
	case c.Cmd.Flags&core.Write == 0:
		err = core.Errorf("BITFIELD_RO only supports the GET subcommand")
	case written > maxBits:
		err = argv.ErrTooLong
	default:
		bytes, grown, err = editBits(c, key, written)
	}
	if err != nil {
		return err
	}
	if stored, differs := runSteps(c, bytes, steps); differs || stored && grown {
		c.Changed(key, core.EventString, "setbit")
	} else if grown {
		c.ChangedQuietly(key)
	}
	return nil
}

// runSteps replies, and reports whether any write went through and whether any
// changed its field.
func runSteps(c *core.Ctx, bytes []byte, steps []step) (stored, differs bool) {
	c.Out.Array(len(steps))
	for _, s := range steps {
		reply := s.get(bytes)
		if s.verb != verbGet {
			v, ok := s.next(reply)
			if !ok {
				c.Out.Null()
				continue
			}
			store(bytes, s.offset, s.width, uint64(v))
			stored, differs = true, differs || v != reply
			if s.verb == verbIncrBy {
				reply = v
			}
		}
		c.Out.Int(reply)
	}
	return stored, differs
}
