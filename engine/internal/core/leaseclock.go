package core

import (
	"cmp"
	"errors"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	leasesPart = "leases"

	// While there are leases, the leader commits a tick this often.
	leaseTickMillis = 250
	// maxLeaseStepMillis is the most that the time from one tick to the next counts for.
	maxLeaseStepMillis = 2 * leaseTickMillis
)

// leaseClock is the log's clock, less the time in which nothing could be committed. The leader
// proposes a tick only when the last is through, so an outage of any kind is a gap between two.
// Other entries would not do: several can be stamped during an outage, and committed after it.
type leaseClock struct {
	lastTick int64 // by the log's clock
	paused   int64 // milliseconds up to lastTick that did not count
}

func (lc leaseClock) at(now int64) int64 { return min(now, lc.lastTick+maxLeaseStepMillis) - lc.paused }

func (c *Ctx) leaseNow() int64 { return c.leases.clock.at(c.Now) }

func (s *State) hasLeases() bool {
	for _, db := range s.dbs {
		if db.leases.byDeadline.Len() > 0 {
			return true
		}
	}
	return false
}

// TickLeases lets the time since the last tick count against the leases. It comes
// just before Runner.Begin, for the entries that the leader writes by NextLeaseTick.
func (s *State) TickLeases(stamp int64) {
	if s.hasLeases() {
		now := max(s.clock, stamp)
		s.leases.clock = leaseClock{lastTick: now, paused: now - s.leases.clock.at(now)}
	}
}

// NextLeaseTick returns the time after which TickLeases is due, or 0 if there are no leases.
func (s *State) NextLeaseTick() (due int64) {
	clock := s.leases.clock
	for _, db := range s.dbs {
		if t, ok := db.leases.byDeadline.Min(); ok {
			due = min(cmp.Or(due, clock.lastTick+leaseTickMillis), t.deadline+clock.paused)
		}
	}
	return due
}

// leases is what no value holds of the leases: their clock, and which keys are bound to them.
// The latter is kept with each database, since it is flushed and swapped with that.
type leases struct {
	clock leaseClock
	dbs   *[Databases]*database
}

func newLeases() Part { return new(leases) }

func (l *leases) Freeze() func(*rdb.Writer) {
	clock := l.clock
	var bound [Databases]Ties
	for i, db := range l.dbs {
		bound[i] = db.leases.bound.Copy()
	}
	return func(w *rdb.Writer) {
		w.Millis(clock.lastTick)
		w.Millis(clock.paused)
		for i := range bound {
			bound[i].Encode(w)
		}
	}
}

func (l *leases) Load(s *State, r *rdb.Reader) {
	l.clock = leaseClock{lastTick: r.Millis(), paused: r.Millis()}
	if l.clock.paused < 0 || l.clock.paused > l.clock.lastTick || l.clock.lastTick > MaxNumber {
		r.Fail(errors.New("malformed lease clock"))
	}
	d := Decoding{Reader: r, State: s, Exact: true}
	for _, db := range s.dbs {
		Repeat(r, func() {
			key, id := d.String(), d.leaseID()
			db.bind(key, id)
		})
	}
}

// The leases are this cluster's, and so is their clock. The backup's databases bring their bound keys.
func (l *leases) Survive(Part) Part { return l }

func (l *leases) Fork() Part { return &leases{clock: l.clock} }
