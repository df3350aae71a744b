package zsets

import (
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/internal/sample"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

func zcard(c *core.Ctx, args [][]byte) error {
	s, err := core.Get[*Set](c, args[1])
	if err == nil {
		c.Out.Int(int64(s.Len()))
	}
	return err
}

func zscore(c *core.Ctx, args [][]byte) error {
	s, err := core.Get[*Set](c, args[1])
	if err == nil {
		score, found := s.Probe(c, args[2])
		replyScore(c, score, found)
	}
	return err
}

func zmscore(c *core.Ctx, args [][]byte) error {
	s, err := core.Get[*Set](c, args[1])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 2)
	for _, name := range args[2:] {
		score, found := s.Probe(c, name)
		replyScore(c, score, found)
	}
	return nil
}

func zrank(from end) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		withScore := len(args) > 3
		switch {
		case len(args) > 4:
			return core.ErrArity(c.Cmd.FullName)
		case withScore && !keyword.Is(args[3], "withscore"):
			return core.ErrSyntax
		}
		s, err := core.Get[*Set](c, args[1])
		if err != nil {
			return err
		}
		score, found := s.Probe(c, args[2])
		switch {
		case !found && withScore:
			c.Out.NullArray()
		case !found:
			c.Out.Null()
		case withScore:
			c.Out.Array(2)
			c.Out.Int(rankFrom(c, from, s, Member{args[2], score}))
			c.Out.Double(score)
		default:
			c.Out.Int(rankFrom(c, from, s, Member{args[2], score}))
		}
		return nil
	}
}

func rankFrom(c *core.Ctx, from end, s *Set, m Member) int64 {
	c.Visit(s.searchSteps(m.Name))
	return int64(nth(0, s.Len()-1, s.rank(m), from == highest))
}

func zscan(c *core.Ctx, args [][]byte) error {
	return core.ScanValue(c, args, func(s *Set, scan core.Scan) (uint64, [][]byte) { return s.scan(c, scan) })
}

// scan returns names and scores in turn. A packed set gives all at once.
func (s *Set) scan(c *core.Ctx, scan core.Scan) (next uint64, items [][]byte) {
	if s.large != nil {
		next = s.large.scores.Scan(scan.Cursor, scan.Count, func(name string, score float64) {
			if scan.Matches(nocopy.Bytes(name)) {
				c.Charge(2 * scoreSteps)
				items = append(items, nocopy.Bytes(name), longScore(score))
			}
		})
		return next, items
	}
	for name, score := range s.All() {
		if scan.Matches(name) {
			c.Charge(2 * scoreSteps)
			items = append(items, name, num.AppendFloat(nil, score))
		}
	}
	return 0, items
}

// longScore spells a score with 17 digits, as Redis does only when it scans a
// large set.
func longScore(score float64) []byte {
	if math.IsInf(score, 0) {
		return num.AppendFloat(nil, score)
	}
	return strconv.AppendFloat(nil, score, 'g', 17, 64)
}

func zrandmember(c *core.Ctx, args [][]byte) error {
	return sample.Handle(c, args, "withscores", (*Set).source, (*resp.Writer).Double)
}

// source offers a set that is not empty for sampling.
func (s *Set) source() sample.Source[float64] {
	// Asked for all, Redis lists them from the highest score down.
	source := sample.Source[float64]{Len: s.Len(), All: s.Slice(0, s.Len(), true)}
	if s.large != nil {
		source.Draw = func(r *rand.Rand) ([]byte, float64) {
			m := s.at(r.IntN(s.Len()))
			return m.Name, m.Score
		}
	}
	return source
}
