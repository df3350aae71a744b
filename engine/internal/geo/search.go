package geo

import (
	"cmp"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// match is a member inside the shape.
type match struct {
	zsets.Member
	meters float64
}

func search(f form) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		q, err := parseQuery(c, f, args)
		switch {
		case err != nil:
			return err
		case q.stores:
			q.store(c, q.results())
		case !c.Out.Full():
			q.reply(c.Out, q.results())
		}
		return nil
	}
}

func (q *query) results() []match {
	matches, order := q.matches(), q.order
	if order == 0 && q.count > 0 && !q.anyWillDo {
		order = 1
	}
	if order != 0 {
		// Stable, so that ties do not depend on the Go version.
		slices.SortStableFunc(matches, func(a, b match) int { return order * cmp.Compare(a.meters, b.meters) })
	}
	if q.count > 0 && q.count < int64(len(matches)) {
		return matches[:q.count]
	}
	return matches
}

func (q *query) matches() (matches []match) {
	if q.set == nil {
		return nil
	}
	var scratch [9]cell
	for _, c := range q.cells(scratch[:0]) {
		for name, score := range q.set.Between(c.scores()) {
			if meters, inside := q.measure(pointOf(score)); inside {
				matches = append(matches, match{zsets.Member{Name: name, Score: score}, meters})
			}
			if q.anyWillDo && int64(len(matches)) == q.count {
				return matches
			}
		}
	}
	return matches
}

func (q *query) reply(out *resp.Writer, matches []match) {
	out.Array(len(matches))
	extras := q.extras()
	for _, m := range matches {
		if extras > 0 {
			out.Array(1 + extras)
		}
		if out.Bulk(m.Name); out.Full() {
			return
		}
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
}

func (q *query) store(c *core.Ctx, matches []match) {
	members := make([]zsets.Member, len(matches))
	for i, m := range matches {
		if members[i] = m.Member; q.storesDist {
			members[i].Score = m.meters / q.unitMeters
		}
	}
	event := "georadiusstore"
	if q.isGeneral() {
		event = "geosearchstore"
	}
	zsets.Store(c, q.destination, members, event)
}
