// Package barrier acts on all shards at one instant: it flushes them, backs them up or restores
// them. The protocol is a two-phase commit, which engine.Barrier describes.
//
// A Coordinator leads its node's barriers, one at a time. Watch finishes or undoes those of any
// node that has stopped halfway. Gated makes clients' requests wait while their shard is held.
//
// All are safe for concurrent use. Their calls wait for the state machines, so a caller must hold
// no lock that those take. The text of an error is the reply for the client.
package barrier

import (
	"errors"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

const (
	// A barrier that takes longer than its patience is aborted. The first attempt gets at least
	// patienceTrips round trips between the nodes, and each further one twice as much as the last.
	minPatience, maxPatience = time.Second, 8 * time.Second
	patienceTrips            = 10
	maxAttempts              = 8

	// After a barrier that it has waited for, a node leaves the shards to their clients for as long
	// again, up to maxBreak. Barriers that queue up would otherwise hold them nearly all the time.
	maxBreak = time.Second

	// extraTime is what a flush, a backup and a command that they hold up get beyond the command timeout.
	// A barrier is several commits in a row, and can take long though no group is ever without a quorum.
	extraTime = 5 * time.Second
)

var (
	errTooSlow = errors.New("UNAVAILABLE the shards could not be held all at once in time: the command was not applied, and is safe to retry")
	// errAborted ends an attempt that had no effect, and is worth another.
	errAborted = errors.New("the barrier was aborted")
)

// Coordinator leads the barriers of one node.
type Coordinator struct {
	// turn spares the control group this node's competing attempts. It is no mutex, since waiting
	// for one would stop a simulation's clock.
	turn chan struct{}
}

// NewCoordinator returns a node's.
func NewCoordinator() *Coordinator { return &Coordinator{turn: make(chan struct{}, 1)} }

// Flush empties the databases from first up to end, in all shards.
func (c *Coordinator) Flush(l *backend.Layout, first, end int, arrival time.Time) error {
	g := groups(l.Groups)
	return g.withDeadline(func(d *deadline) error {
		return c.change(g, engine.Barrier{Action: engine.FlushAction, FirstDB: first, EndDB: end}, arrival, d)
	})
}

// change returns nil once the plan is committed. A shard that cannot be reached then stays held
// until it has acted, so no client can tell.
func (c *Coordinator) change(g groups, plan engine.Barrier, arrival time.Time, d *deadline) error {
	return c.run(g, plan, arrival, d, func(b engine.Barrier) error {
		inTime := d.revise(backend.ErrUncertain)
		if !inTime {
			g.abort(b)
			return errTooSlow
		}
		committed, err := step(g.control(), b.Commit(), arrival)
		switch {
		case committed.Committed:
			d.revise(nil)
			_ = g.complete(committed, arrival) // or else a Watch does
			return nil
		case backend.Uncertain(err):
			return err
		}
		d.revise(errTooSlow)
		g.abort(b)
		if err == nil {
			return errAborted
		}
		return err
	})
}

// Backup returns the whole cluster's data at one instant, with every write acknowledged before the call.
func (c *Coordinator) Backup(l *backend.Layout, arrival time.Time) (*fsm.View, error) {
	g := groups(l.Groups)
	var whole *fsm.View
	err := g.withDeadline(func(d *deadline) error {
		return c.run(g, engine.Barrier{Action: engine.BackupAction}, arrival, d, func(b engine.Barrier) (err error) {
			whole, err = g.freeze(b, arrival)
			if err != nil {
				g.abort(b)
			}
			return withoutEffect(err)
		})
	})
	if err != nil {
		return nil, err
	}
	return whole, nil
}

// freeze takes the views, and ends the holds. They are of one instant if every hold has lasted.
func (g groups) freeze(b engine.Barrier, arrival time.Time) (*fsm.View, error) {
	if err := g.catchUp(arrival); err != nil { // settings and expiry go on during a hold
		return nil, err
	}
	var views []*fsm.View
	for _, group := range g {
		views = append(views, group.FSM().Freeze())
	}
	whole := fsm.JoinViews(views)
	b.Committed, b.LastNumber = true, whole.LastNumber()
	if err := g.shards().confirm(b.Finish(), arrival); err != nil {
		return nil, err
	}
	g.control().Post(fsm.Directive(b.End()...))
	return whole, nil
}

// run holds all shards and calls act, which has to end the holds. It starts over after errAborted.
func (c *Coordinator) run(g groups, plan engine.Barrier, arrival time.Time, d *deadline, act func(engine.Barrier) error) error {
	select {
	case c.turn <- struct{}{}:
	case <-d.done():
		return errTooSlow
	}
	defer func() { <-c.turn }()
	patience := minPatience
	for range maxAttempts {
		b, err := g.hold(plan, patience, arrival, d)
		if err == nil {
			err = act(b)
		}
		if !errors.Is(err, errAborted) {
			return err
		}
		patience = 2 * max(patience, time.Duration(b.PatienceMillis)*time.Millisecond)
	}
	return errTooSlow
}

// hold returns a new barrier that holds every shard.
func (g groups) hold(plan engine.Barrier, patience time.Duration, arrival time.Time, d *deadline) (engine.Barrier, error) {
	b, err := g.begin(plan, patience, arrival, d)
	if err != nil {
		return b, withoutEffect(err)
	}
	err = g.shards().confirm(b.Hold(), arrival)
	if err != nil {
		g.abort(b)
	}
	return b, withoutEffect(err)
}

// begin waits for other nodes' barriers to end. It catches up on all groups first, so that one
// without a quorum fails the command before any other is held.
func (g groups) begin(plan engine.Barrier, patience time.Duration, arrival time.Time, d *deadline) (engine.Barrier, error) {
	var other heldSince
	for pause := new(backoff); !d.hasPassed(); pause.sleep(nil) {
		roundTrip, err := g.timeCatchUp(arrival)
		if err != nil {
			return plan, err
		}
		id := g.control().FSM().Unfinished().Barrier.ID
		if id == 0 && other.id != 0 {
			time.Sleep(min(time.Since(other.began), maxBreak))
			other.id = 0
			continue
		}
		if id != other.id {
			other = heldSince{id, time.Now()}
		}
		if id != 0 || d.hasPassed() {
			continue
		}
		for _, shard := range g.shards() {
			shard.Inspect(func(s *engine.State) {
				_, lastID := engine.BarrierOf(s)
				plan.ID = max(plan.ID, lastID)
			})
		}
		plan.PatienceMillis = min(max(patience, patienceTrips*roundTrip), maxPatience).Milliseconds()
		b, err := step(g.control(), plan.Begin(), arrival)
		if err != nil || b.ID != 0 {
			return b, err
		}
	}
	return plan, errTooSlow
}

// timeCatchUp returns how long the fastest group took to catch up, as another may have held an election.
func (g groups) timeCatchUp(arrival time.Time) (time.Duration, error) {
	took, began := make([]time.Duration, len(g)), time.Now()
	err := g.each(func(i int, group backend.Backend) error {
		defer func() { took[i] = time.Since(began) }()
		return group.CatchUp(arrival)
	})
	return slices.Min(took), err
}

// withoutEffect is for the error of a step that changes no data, whatever became of it. If the
// quorum is gone, the next attempt says so.
func withoutEffect(err error) error {
	if backend.Uncertain(err) {
		return errAborted
	}
	return err
}
