package zsets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// rangeForm is what a command's name says about the range it reads.
type rangeForm struct {
	by      axis
	reverse bool
	general bool // BYSCORE, BYLEX and REV say it instead
	stores  bool
}

// rangeQuery is a parsed ZRANGE.
type rangeQuery struct {
	interval
	reverse, withScores bool
	offset, limit       int64 // a negative limit is none
}

// parse reads the two ends and the options.
func (f rangeForm) parse(c *core.Ctx, args [][]byte) (q rangeQuery, err error) {
	q.by, q.reverse, q.limit = f.by, f.reverse, -1
	for options := args[2:]; len(options) > 0; options = options[1:] {
		switch option := options[0]; {
		case keyword.Is(option, "withscores") && !f.stores:
			q.withScores = true
		case keyword.Is(option, "limit") && len(options) > 2:
			if q.offset, err = argv.Int(options[1]); err != nil {
				return q, err
			}
			if q.limit, err = argv.Int(options[2]); err != nil {
				return q, err
			}
			options = options[2:]
		case keyword.Is(option, "rev") && f.general && !q.reverse:
			q.reverse = true
		case keyword.Is(option, "byscore") && f.general && q.by == byRank:
			q.by = byScore
		case keyword.Is(option, "bylex") && f.general && q.by == byRank:
			q.by = byName
		default:
			return q, core.ErrSyntax
		}
	}
	low, high := args[0], args[1]
	switch {
	case q.by == byRank && q.limit != -1:
		return q, core.Errorf("syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.by == byName && q.withScores:
		return q, core.Errorf("syntax error, WITHSCORES not supported in combination with BYLEX")
	case q.by != byRank && q.reverse:
		low, high = high, low
	}
	q.interval, err = parseInterval(c, q.by, low, high)
	return q, err
}

// slice returns the lowest rank that q selects, and how many members.
func (q rangeQuery) slice(c *core.Ctx, s *Set) (first, n int) {
	first, n = q.locate(c, s)
	switch {
	case q.by == byRank && q.reverse:
		return s.Len() - first - n, n
	case q.by == byRank:
		return first, n
	case q.offset < 0 || q.offset >= int64(n):
		return 0, 0
	}
	taken := n - int(q.offset)
	if q.limit >= 0 {
		taken = int(min(int64(taken), q.limit))
	}
	if q.reverse {
		return first + n - int(q.offset) - taken, taken
	}
	return first + int(q.offset), taken
}

// zrange is the handler of every command that reads a range.
func zrange(f rangeForm) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		source := args[1:]
		if f.stores {
			source = args[2:]
		}
		q, err := f.parse(c, source[1:])
		if err != nil {
			return err
		}
		s, err := core.Get[*Set](c, source[0])
		if err != nil {
			return err
		}
		if f.stores {
			result := q.copyOf(c, s)
			c.StoreResult(args[1], result, result.Len(), core.EventSortedSet, "zrangestore")
			return nil
		}
		first, n := q.slice(c, s)
		how := layoutFor(c.Out, q.withScores)
		how.begin(c.Out, n)
		how.writeSlice(c, s, first, n, q.reverse)
		return nil
	}
}

// copyOf returns what q selects as a new set. It is filled as Redis fills it,
// since the members that go in while it is still packed lose the sign of -0.
func (q rangeQuery) copyOf(c *core.Ctx, s *Set) *Set {
	first, n := q.slice(c, s)
	result, lim, room := &Set{}, limitsOf(c.State), c.StoredRoom()
	if q.by == byRank {
		result.expect(lim, n, 0)
	}
	for name, score := range s.Slice(first, n, q.reverse) {
		if result.large == nil && !lim.staysPacked(result.Len()+1, len(name)) {
			room.Fit(result.Size() + result.visitUnpacking(c))
			result.expect(lim, result.Len()+1, len(name))
		}
		c.Visit(result.editSteps(name))
		room.Fit(result.Size() + memberGrowth(name))
		result.put(Member{name, score})
	}
	return result
}

func zcount(by axis) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		in, err := parseInterval(c, by, args[2], args[3])
		if err != nil {
			return err
		}
		s, err := core.Get[*Set](c, args[1])
		if err != nil {
			return err
		}
		_, n := in.locate(c, s)
		c.Out.Int(int64(n))
		return nil
	}
}
