package geo

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/top"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Prices in steps.
const (
	shapeSteps   = 80 // finding the cells around a shape
	measureSteps = 20 // decoding a score and measuring one distance
	encodeSteps  = 4  // making a score of coordinates
	textSteps    = 5  // writing a name, a distance or a hash
	pointSteps   = 50 // writing coordinates
)

// match is a member inside the shape.
type match struct {
	zsets.Member
	meters float64
	index  int // among the matches, which decides ties
}

const matchBytes = zsets.MemberBytes + 16

func search(f form) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		q, err := parseQuery(c, f, args)
		switch {
		case err != nil:
			return err
		case q.stores:
			q.store(c)
		default:
			q.reply(c)
		}
		return nil
	}
}

func (q *query) results(c *core.Ctx) iter.Seq[match] {
	order := q.order
	if order == 0 && q.count > 0 && !q.anyWillDo {
		order = 1
	}
	if order == 0 {
		return q.matches(c)
	}
	best := top.New(c, top.Order[match]{ItemBytes: matchBytes, Compare: func(a, b match) int {
		return cmp.Or(order*cmp.Compare(a.meters, b.meters), a.index-b.index)
	}}, int(min(cmp.Or(q.count, math.MaxInt), math.MaxInt)), q.set.Len())
	for m := range q.matches(c) {
		best.Add(m)
	}
	return slices.Values(best.Sorted())
}

func (q *query) matches(c *core.Ctx) iter.Seq[match] {
	return func(yield func(match) bool) {
		if q.set == nil {
			return
		}
		c.Visit(shapeSteps)
		var scratch [9]cell
		found, steps := 0, int64(measureSteps)
		if q.isBox {
			steps *= 2
		}
		for _, area := range q.cells(scratch[:0]) {
			low, high := area.scores()
			for name, score := range q.set.Between(c, low, high) {
				c.Visit(steps)
				meters, inside := q.measure(pointOf(score))
				if !inside {
					continue
				}
				found++
				if !yield(match{zsets.Member{Name: name, Score: score}, meters, found}) || q.anyWillDo && int64(found) == q.count {
					return
				}
			}
		}
	}
}

func (q *query) reply(c *core.Ctx) {
	mark, n, steps := c.Out.Len(), 0, textSteps*(1+q.extras())
	if q.withCoord {
		steps += pointSteps
	}
	for m := range q.results(c) {
		c.Visit(int64(steps + len(m.Name)/cost.BytesPerStep))
		if !c.Out.Full() {
			q.write(c.Out, m)
		}
		n++
	}
	c.Out.HeaderAt(mark, (*resp.Writer).Array, n)
}

func (q *query) write(out *resp.Writer, m match) {
	if extras := q.extras(); extras > 0 {
		out.Array(1 + extras)
	}
	out.Bulk(m.Name)
	if q.withDist {
		writeDistance(out, m.meters/q.unitMeters)
	}
	if q.withHash {
		out.Int(int64(m.Score))
	}
	if q.withCoord {
		writePoint(out, pointOf(m.Score))
	}
}

func (q *query) store(c *core.Ctx) {
	var members []zsets.Member
	for m := range q.results(c) {
		if q.storesDist {
			m.Score = m.meters / q.unitMeters
		}
		members = zsets.Append(c, members, m.Member)
	}
	event := "georadiusstore"
	if q.isGeneral() {
		event = "geosearchstore"
	}
	zsets.Store(c, q.destination, members, event)
}
