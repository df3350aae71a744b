package zsets

import (
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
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
		score, found := s.Score(args[2])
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
		score, found := s.Score(name)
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
		case withScore && !core.Is(args[3], "withscore"):
			return core.ErrSyntax
		}
		s, err := core.Get[*Set](c, args[1])
		if err != nil {
			return err
		}
		score, found := s.Score(args[2])
		switch {
		case !found && withScore:
			c.Out.NullArray()
		case !found:
			c.Out.Null()
		case withScore:
			c.Out.Array(2)
			c.Out.Int(rankFrom(from, s, Member{args[2], score}))
			c.Out.Double(score)
		default:
			c.Out.Int(rankFrom(from, s, Member{args[2], score}))
		}
		return nil
	}
}

func rankFrom(from end, s *Set, m Member) int64 {
	return int64(nth(0, s.Len()-1, s.rank(m), from == highest))
}

func zscan(c *core.Ctx, args [][]byte) error { return core.ScanValue(c, args, (*Set).scan) }

// scan returns names and scores in turn. A packed set gives all at once.
func (s *Set) scan(scan core.Scan) (next uint64, items [][]byte) {
	if s.large != nil {
		next = s.large.scores.Scan(scan.Cursor, scan.Count, func(name string, score float64) {
			if scan.Matches(core.View(name)) {
				items = append(items, core.View(name), longScore(score))
			}
		})
		return next, items
	}
	for name, score := range s.All() {
		if scan.Matches(name) {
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
	request, err := sample.Parse(args[2:], "withscores")
	if err != nil {
		return err
	}
	s, err := core.Get[*Set](c, args[1])
	switch {
	case err != nil:
		return err
	case s == nil:
		request.ReplyMissing(c)
		return nil
	}
	// Asked for all, Redis lists them from the highest score down.
	source := sample.Source[float64]{Len: s.Len(), All: s.Slice(0, s.Len(), true)}
	if s.large != nil {
		source.Draw = func(r *rand.Rand) ([]byte, float64) {
			m := s.at(r.IntN(s.Len()))
			return m.Name, m.Score
		}
	}
	return sample.Reply(c, request, source, (*resp.Writer).Double)
}
