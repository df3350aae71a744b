package barrier

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

// watchInterval is how often Watch looks at each group, which takes one atomic load.
const watchInterval = 200 * time.Millisecond

// Watch takes over whatever barrier or staged file has outlasted its patience, until stop is
// closed. Every node does so, since any number may do the same work at once.
func Watch(l *backend.Layout, stop <-chan struct{}) {
	var rescues sync.WaitGroup
	defer rescues.Wait()
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	g, sightings := groups(l.Groups), make([]sighting, len(l.Groups))
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
		}
		for number, group := range g {
			s := &sightings[number]
			overdue := s.overdue(group.FSM().Unfinished(), time.Now())
			if overdue == (fsm.Unfinished{}) || s.rescuing.Load() {
				continue
			}
			s.rescuing.Store(true)
			rescues.Go(func() { // a group without a quorum must not hold up the others
				g.rescue(number, overdue)
				s.rescuing.Store(false)
			})
		}
	}
}

// sighting is what a group was last seen to have unfinished, and since when.
type sighting struct {
	last                     fsm.Unfinished
	barrierSince, stageSince time.Time
	rescuing                 atomic.Bool
}

// overdue notes what is unfinished now, and returns those parts that have outlasted their patience.
func (s *sighting) overdue(seen fsm.Unfinished, now time.Time) (late fsm.Unfinished) {
	if seen.Barrier.ID != s.last.Barrier.ID {
		s.barrierSince = now
	}
	if seen.Stage != s.last.Stage {
		s.stageSince = now
	}
	s.last = seen
	if now.Sub(s.barrierSince).Milliseconds() >= seen.Barrier.PatienceMillis {
		late.Barrier = seen.Barrier
	}
	if now.Sub(s.stageSince).Milliseconds() >= seen.Stage.PatienceMillis {
		late.Stage = seen.Stage
	}
	return late
}

// rescue makes one attempt, and does not wait for a quorum that is known to be lost. What
// fails stays unfinished, so Watch tries again.
func (g groups) rescue(number int, late fsm.Unfinished) {
	var noWait time.Time
	if late.Barrier.ID != 0 {
		_ = g.settle(number, late.Barrier, noWait)
	}
	if late.Stage.ID != "" {
		_, _ = direct(g[number], noWait, late.Stage.Drop())
	}
}

// settle does what is left of a barrier in one group.
func (g groups) settle(number int, b engine.Barrier, arrival time.Time) error {
	var decided engine.Barrier
	var err error
	if number == 0 || b.Action != engine.BackupAction { // a backup's hold may always be dropped
		decided, err = step(g.control(), b.Resolve(), arrival)
	}
	switch {
	case err != nil:
	case number == 0 && decided.Committed:
		err = g.complete(decided, arrival)
	case decided.Committed:
		_, err = direct(g[number], arrival, g.finishing(decided)...)
	case number != 0:
		_, err = step(g[number], b.Finish(), arrival)
	}
	return err
}
