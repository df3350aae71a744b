package core

import (
	"cmp"
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const leasesPart = "leases"

func (c *Ctx) leaseNow() int64 { return c.leases.clock.At(c.Now) }

func (s *State) hasLeases() bool {
	for _, db := range s.dbs {
		if _, found := db.Leases().Earliest(); found {
			return true
		}
	}
	return false
}

// TickLeases lets the time since the last tick count against the leases. It comes
// just before Runner.Begin, for the entries that the leader writes by NextLeaseTick.
func (s *State) TickLeases(stamp int64) {
	if s.hasLeases() {
		s.leases.clock.Tick(max(s.clock, stamp))
	}
}

// NextLeaseTick returns the time after which TickLeases is due, or 0 if there are no leases.
func (s *State) NextLeaseTick() (due int64) {
	clock := s.leases.clock
	for _, db := range s.dbs {
		if t, ok := db.Leases().Earliest(); ok {
			due = min(cmp.Or(due, clock.NextTick()), clock.LogTime(t.Deadline))
		}
	}
	return due
}

// leases is the Part for what no value holds of the leases: their clock, and which keys are bound
// to them. The latter is kept with each database, since it is flushed and swapped with that.
type leases struct {
	clock leasetable.Clock
	dbs   *[keyspace.Databases]*keyspace.DB
}

func newLeases() Part { return new(leases) }

func (l *leases) Freeze() func(*rdb.Writer) { return l.frozen().encode }

type frozenLeases struct {
	clock leasetable.Clock
	bound [keyspace.Databases]leasetable.Ties
}

func (l *leases) frozen() *frozenLeases {
	f := &frozenLeases{clock: l.clock}
	for i, db := range l.dbs {
		f.bound[i] = db.Leases().BoundKeys()
	}
	return f
}

func (f *frozenLeases) encode(w *rdb.Writer) {
	f.clock.Encode(w)
	for i := range f.bound {
		f.bound[i].Encode(w)
	}
}

func (l *leases) Load(s *State, r *rdb.Reader) {
	var ok bool
	l.clock, ok = leasetable.DecodeClock(r, counter.Max)
	if !ok {
		r.Fail(errors.New("malformed lease clock"))
	}
	d := Decoding{Reader: r, State: s, Exact: true}
	for _, db := range s.dbs {
		leasetable.DecodeEach(d, db.Bind)
	}
}

// Survive keeps the clock, as the leases stay this cluster's. The backup's databases bring their bound keys.
func (l *leases) Survive(Part) Part { return l }

func (l *leases) Fork() Part { return &leases{clock: l.clock} }
