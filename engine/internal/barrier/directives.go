package barrier

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/restore"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	partName = "barrier"

	beginName   = "barrier-begin"
	commitName  = "barrier-commit"
	resolveName = "barrier-resolve"
	endName     = "barrier-end"
	holdName    = "barrier-hold"
	finishName  = "barrier-finish"
)

// Family declares the directives.
func Family() core.Family {
	control, shard := core.Layout.IsControl, core.Layout.IsShard
	return core.Family{
		Parts: []core.PartKind{{Name: partName, Level: core.Level2, New: func() core.Part { return new(record) }}},
		Directives: []*core.Command{
			declare(beginName, control, (*record).begin),
			declare(commitName, control, (*record).commit),
			declare(resolveName, control, (*record).resolve),
			declare(endName, control, (*record).end),
			declare(holdName, shard, (*record).hold),
			declare(finishName, shard, (*record).finish),
		},
	}
}

// declare makes a directive that takes a barrier and replies with one.
func declare(name string, runsIn func(core.Layout) bool, step func(*record, *core.Ctx, Barrier) (Barrier, error)) *core.Command {
	return &core.Command{Name: name, Arity: 2, Handler: func(c *core.Ctx, args [][]byte) error {
		b, err := Parse(args[1])
		if err != nil || !runsIn(c.Layout()) {
			return core.Errorf("malformed directive %s", name)
		}
		b, err = step(c.Part(partName).(*record), c, b)
		if err == nil {
			c.Out.Bulk(b.bytes())
		}
		return err
	}}
}

// record is a group's part in the barriers.
type record struct {
	current Barrier // the one under way in control; the one that holds a shard
	lastID  uint64  // the highest that the group has heard of
}

// Of returns the barrier that is under way in the control group, or that holds a shard, and the
// highest ID that the group has heard of.
func Of(s *core.State) (current Barrier, lastID uint64) {
	r := s.Part(partName).(*record)
	return r.current, r.lastID
}

func (r *record) Freeze() func(*rdb.Writer) {
	frozen := *r
	return func(w *rdb.Writer) {
		frozen.current.encode(w)
		w.Len(frozen.lastID)
	}
}

func (r *record) Load(_ *core.State, in *rdb.Reader) { r.current, r.lastID = decode(in), in.Len() }

func (r *record) Survive(core.Part) core.Part { return r }

func (*record) IsUnrestored() {}

func (r *record) isAt(b Barrier) bool { return b.ID != 0 && r.current.ID == b.ID }

// begin draws an ID above b's as well. After a recovery, a shard may know of one that control has lost.
func (r *record) begin(_ *core.Ctx, b Barrier) (Barrier, error) {
	if r.current.ID != 0 {
		return Barrier{}, nil
	}
	b.ID = max(r.lastID, b.ID) + 1
	r.current, r.lastID = b, b.ID
	return b, nil
}

func (r *record) commit(c *core.Ctx, b Barrier) (Barrier, error) {
	if !r.isAt(b) {
		return Barrier{}, nil
	}
	if r.current.Action == Restore && !r.current.Committed {
		if err := restore.TakeEffect(c, r.current.Stage); err != nil {
			return Barrier{}, err
		}
	}
	if !r.current.Committed {
		r.current.Committed, r.current.Spares = true, c.FlushSpares()
	}
	return r.current, nil
}

func (r *record) resolve(c *core.Ctx, b Barrier) (Barrier, error) {
	if r.isAt(b) && r.current.Committed {
		return r.current, nil
	}
	return r.end(c, b)
}

func (r *record) end(_ *core.Ctx, b Barrier) (Barrier, error) {
	if r.isAt(b) {
		r.current = Barrier{}
	}
	r.lastID = max(r.lastID, b.ID)
	return Barrier{}, nil
}

func (r *record) hold(c *core.Ctx, b Barrier) (Barrier, error) {
	if r.isAt(b) {
		return b, nil
	}
	if b.ID <= r.lastID {
		return Barrier{}, nil
	}
	r.current, r.lastID = Barrier{}, b.ID
	restore.Unpin(c)
	if b.Action == Restore {
		if err := restore.Pin(c, b.Stage); err != nil {
			return Barrier{}, err
		}
	}
	r.current = b
	return b, nil
}

// finish does not act without the hold. Only a recovery can lose that of a committed barrier, and
// the shard has then acknowledged writes that must not be flushed.
func (r *record) finish(c *core.Ctx, b Barrier) (Barrier, error) {
	r.lastID = max(r.lastID, b.ID)
	if !r.isAt(b) {
		return Barrier{}, nil
	}
	r.current = Barrier{}
	restore.Unpin(c)
	switch {
	case !b.Committed:
	case b.Action == Backup:
		c.CountFrom(b.LastNumber)
	case b.Action == Flush:
		c.FlushSparing(b.FirstDB, b.EndDB, b.Spares)
	case b.Action == Restore:
		return b, restore.TakeEffect(c, b.Stage)
	}
	return b, nil
}
