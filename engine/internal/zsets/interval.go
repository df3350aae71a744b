package zsets

import (
	"bytes"
	"errors"
	"math"
	"sort"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

const (
	errScoreBound core.Error = "ERR min or max is not a float"
	errNameBound  core.Error = "ERR min or max not valid string range item"
)

// axis is what the two ends of an interval are.
type axis uint8

const (
	byRank axis = iota
	byScore
	byName
)

// interval selects consecutive members.
type interval struct {
	by        axis
	low, high bound
}

type bound struct {
	rank     int64
	score    float64
	name     []byte
	infinite int // -1 for the name "-", 1 for "+"
	open     bool
}

func parseInterval(c *core.Ctx, by axis, low, high []byte) (in interval, err error) {
	in.by = by
	if in.low, err = parseBound(c, by, low); err == nil {
		in.high, err = parseBound(c, by, high)
	}
	return in, err
}

func parseBound(c *core.Ctx, by axis, arg []byte) (b bound, err error) {
	text, open := bytes.CutPrefix(arg, []byte("("))
	switch {
	case by == byRank:
		b.rank, err = argv.Int(arg)
	case by == byScore:
		b.score, err = parseScoreBound(c, text)
	case open || len(arg) > 0 && arg[0] == '[':
		b.name = arg[1:]
	case string(arg) == "-":
		b.infinite = -1
	case string(arg) == "+":
		b.infinite = 1
	default:
		err = errNameBound
	}
	b.open = open
	return b, err
}

// parseScoreBound is more lenient than a score's parser, as in Redis: nothing
// means zero, space may lead, and a number out of range is rounded.
func parseScoreBound(c *core.Ctx, text []byte) (float64, error) {
	if score, ok := c.ParseFloat(text); ok || len(text) == 0 {
		return score, nil
	}
	score, err := strconv.ParseFloat(string(bytes.TrimLeft(text, " \t\n\v\f\r")), 64)
	if errors.Is(err, strconv.ErrSyntax) || math.IsNaN(score) || bytes.Contains(text, []byte("_")) {
		return 0, errScoreBound
	}
	return score, nil
}

// locate returns the lowest rank in the interval, and how many members it has.
func (in interval) locate(c *core.Ctx, s *Set) (first, n int) {
	c.Visit(in.steps(s))
	var end int
	switch in.by {
	case byRank:
		return argv.Span(in.low.rank, in.high.rank, s.Len())
	case byScore:
		first, end = s.belowScore(in.low.score, in.low.open), s.belowScore(in.high.score, !in.high.open)
	case byName:
		first, end = s.belowName(in.low, in.low.open), s.belowName(in.high, !in.high.open)
	}
	return first, max(end-first, 0)
}

// steps is the price of locate, and of then going to a rank.
func (in interval) steps(s *Set) int64 {
	switch in.by {
	case byRank:
		return s.seekSteps()
	case byScore:
		if !s.isLarge() {
			return 2 * s.seekSteps() // no name is compared
		}
		return 2 * s.searchSteps(nil)
	}
	// Twice, since belowName may seek each name that it compares.
	return 2 * (s.searchSteps(in.low.name) + s.searchSteps(in.high.name))
}

// belowScore counts the members with a lower score.
func (s *Set) belowScore(score float64, orEqual bool) int {
	return s.search(func(m Member) bool { return m.Score < score || orEqual && m.Score == score })
}

// belowName counts the members with a lower name. That means something only if
// names rise with rank, as they do when all scores are equal.
func (s *Set) belowName(b bound, orEqual bool) int {
	n := s.Len()
	switch {
	case b.infinite < 0 || n == 0:
		return 0
	case b.infinite > 0:
		return n
	}
	before := func(m Member) bool {
		order := bytes.Compare(m.Name, b.name)
		return order < 0 || orEqual && order == 0
	}
	if s.large == nil || s.at(0).Score == s.at(n-1).Score {
		return s.search(before)
	}
	// Names may be in any order, and then a descent of the tree would end where
	// its shape leads it, which differs between replicas. Ranks do not.
	return sort.Search(n, func(rank int) bool { return !before(s.at(rank)) })
}
