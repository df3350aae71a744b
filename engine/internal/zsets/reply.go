package zsets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// layout is how members appear in an array.
type layout uint8

const (
	namesOnly    layout = iota
	flatScores          // name, score, name, score
	pairedScores        // an array of name and score for each
)

func layoutFor(out *resp.Writer, withScores bool) layout {
	switch {
	case !withScores:
		return namesOnly
	case out.RESP3:
		return pairedScores
	}
	return flatScores
}

// begin starts an array of n members.
func (l layout) begin(out *resp.Writer, n int) {
	if l == flatScores {
		n *= 2
	}
	out.Array(n)
}

// write writes one member. It costs the same whether or not the output is full.
func (l layout) write(c *core.Ctx, name []byte, score float64) {
	steps, out := passSteps(name), c.Out
	if l != namesOnly {
		steps += scoreSteps
	}
	c.Visit(steps)
	if out.Full() {
		return
	}
	if l == pairedScores {
		out.Array(2)
	}
	out.Bulk(name)
	if l != namesOnly {
		out.Double(score)
	}
}

func (l layout) writeSlice(c *core.Ctx, s *Set, first, n int, reverse bool) {
	for name, score := range s.Slice(first, n, reverse) {
		if c.MayCutReply() {
			return
		}
		l.write(c, name, score)
	}
}

func replyScore(c *core.Ctx, score float64, found bool) {
	if found {
		c.Charge(scoreSteps)
		c.Out.Double(score)
	} else {
		c.Out.Null()
	}
}
