package lists

import (
	"bytes"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	errZeroRank core.Error = "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
		"or use negative to start from the end of the list"
	errNegativeCount  core.Error = "ERR COUNT can't be negative"
	errNegativeMaxLen core.Error = "ERR MAXLEN can't be negative"
)

func llen(c *core.Ctx, args [][]byte) error {
	l, err := core.Get[*List](c, args[1])
	if l == nil {
		c.Out.Int(0)
		return err
	}
	c.Out.Int(int64(l.Len()))
	return nil
}

// parseIndex resolves an index that may count from the tail. ok is false if
// there is no such element.
func parseIndex(l *List, arg []byte) (index int, ok bool, err error) {
	i, err := argv.Int(arg)
	if i < 0 {
		i += int64(l.Len())
	}
	return int(i), err == nil && 0 <= i && i < int64(l.Len()), err
}

func lindex(c *core.Ctx, args [][]byte) error {
	l, err := core.Get[*List](c, args[1])
	if l == nil {
		c.Out.Null()
		return err
	}
	index, ok, err := parseIndex(l, args[2])
	if !ok {
		c.Out.Null()
		return err
	}
	c.Visit(l.seekSteps(index))
	c.ReplyBulk(l.at(index))
	return nil
}

func parseRange(args [][]byte) (start, stop int64, err error) {
	if start, err = argv.Int(args[2]); err == nil {
		stop, err = argv.Int(args[3])
	}
	return start, stop, err
}

func lrange(c *core.Ctx, args [][]byte) error {
	start, stop, err := parseRange(args)
	if err != nil {
		return err
	}
	l, err := core.Get[*List](c, args[1])
	if l == nil {
		c.Out.Array(0)
		return err
	}
	first, n := argv.Span(start, stop, l.Len())
	writeRange(c, l, left, first, n)
	return nil
}

// writeRange writes an array of n elements, after skip from one side.
func writeRange(c *core.Ctx, l *List, from side, skip, n int) {
	c.Visit(l.seekSteps(skip))
	c.Out.Array(n)
	meter := c.Meter()
	for elem := range l.walk(from, skip) {
		if n--; n < 0 || c.MayCutReply() {
			break
		}
		meter.Bulk(elem)
	}
	meter.Flush()
}

// search is the options of LPOS. A count or maxLen of 0 is no limit.
type search struct {
	rank, count, maxLen int64
	many                bool // COUNT was given, so the reply is an array
}

func parseSearch(options [][]byte) (s search, err error) {
	s.rank, s.count = 1, 1
	for ; len(options) > 0 && err == nil; options = options[2:] {
		switch name := options[0]; {
		case len(options) == 1:
			return s, core.ErrSyntax
		case keyword.Is(name, "rank"):
			if s.rank, err = argv.IntIn(options[1], -math.MaxInt64, math.MaxInt64, nil); err == nil && s.rank == 0 {
				err = errZeroRank
			}
		case keyword.Is(name, "count"):
			s.count, err = argv.IntIn(options[1], 0, math.MaxInt64, errNegativeCount)
			s.many = true
		case keyword.Is(name, "maxlen"):
			s.maxLen, err = argv.IntIn(options[1], 0, math.MaxInt64, errNegativeMaxLen)
		default:
			err = core.ErrSyntax
		}
	}
	return s, err
}

// run passes the index of each wanted occurrence of elem to found, and returns
// how many there were.
func (s search) run(c *core.Ctx, l *List, elem []byte, found func(index int)) (matches int) {
	meter, compared := c.Meter(), max(len(elem), missBytes)
	from, skip, seen := side(s.rank < 0), max(s.rank, -s.rank)-1, 0
	for e := range l.walk(from, 0) {
		meter.Add(passBytes + min(len(e), compared))
		if bytes.Equal(e, elem) {
			if skip--; skip < 0 {
				meter.Add(cost.BytesPerStep)
				found(nth(from, seen, l.Len()))
				if matches++; int64(matches) == s.count {
					break
				}
			}
		}
		if seen++; int64(seen) == s.maxLen {
			break
		}
	}
	meter.Flush()
	return matches
}

func lpos(c *core.Ctx, args [][]byte) error {
	s, err := parseSearch(args[3:])
	if err != nil {
		return err
	}
	l, err := core.Get[*List](c, args[1])
	if err != nil {
		return err
	}
	mark, matches := c.Out.Len(), 0
	if l != nil {
		matches = s.run(c, l, args[2], func(index int) { c.Out.Int(int64(index)) })
	}
	if s.many {
		c.Out.HeaderAt(mark, (*resp.Writer).Array, matches)
	} else if matches == 0 {
		c.Out.Null()
	}
	return nil
}
