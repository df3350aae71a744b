package barrier

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm"
)

var errHeld = errors.New("UNAVAILABLE the shard is held for a flush, backup or restore that has not ended: the command was not applied, and is safe to retry")

// gate is a shard's Backend whose requests wait while a barrier holds them back. The replicas
// decide that, so a request may still be sent in vain, and is then sent again.
type gate struct {
	backend.Backend
	control backend.Backend
	replica *fsm.FSM
	hold    atomic.Pointer[heldSince]
}

// heldSince is when a barrier was first waited for.
type heldSince struct {
	id    uint64
	began time.Time
}

// Gated returns the groups of a sharded cluster as clients have to use them: with a gate before each shard.
func Gated(all []backend.Backend) []backend.Backend {
	gated := []backend.Backend{all[0]}
	for _, shard := range all[1:] {
		gated = append(gated, &gate{Backend: shard, control: all[0], replica: shard.FSM()})
	}
	return gated
}

// Write implements backend.Backend.
func (g *gate) Write(req *fsm.Request, arrival time.Time) error {
	for answered := len(req.Ends); ; {
		if g.replica.Holds(req, true) {
			if err := g.awaitRelease(req, arrival); err != nil {
				return err
			}
		}
		err := g.Backend.Write(req, arrival)
		held := req.WasHeld()
		if err != nil || !held || len(req.Ends) > answered {
			return err
		}
	}
}

// Read implements backend.Backend.
func (g *gate) Read(req *fsm.Request, mode backend.ReadMode, arrival time.Time) error {
	req.IgnoresHold = mode == backend.Stale
	for answered := len(req.Ends); ; {
		err := g.Backend.Read(req, mode, arrival)
		held := req.WasHeld()
		if err != nil || !held || len(req.Ends) > answered {
			return err
		}
		if err := g.awaitRelease(req, arrival); err != nil {
			return err
		}
	}
}

// awaitRelease returns once the local replica is not held. It keeps asking the leader, since a
// follower would otherwise learn of the release only with the next entry.
func (g *gate) awaitRelease(req *fsm.Request, arrival time.Time) error {
	for pause := new(backoff); g.replica.Holds(req, true); {
		pause.sleep(g.replica.Advanced())
		if !g.replica.Holds(req, true) {
			break
		}
		if err := g.CatchUp(arrival); err != nil {
			return err
		}
		// Only the control group can end a hold on reads.
		if g.replica.Holds(req, false) && backend.LacksQuorum(g.control) && g.control.WaitOverdue(arrival, arrival) {
			return backend.ErrUnavailable
		}
		if g.isStuck() {
			return errHeld // as when the disks are too full for the entry that ends the hold
		}
	}
	return nil
}

// isStuck reports whether the present hold has lasted well beyond the time in which some node ends it.
func (g *gate) isStuck() bool {
	b, seen := g.replica.Unfinished().Barrier, g.hold.Load()
	if b.ID == 0 || seen == nil || seen.id != b.ID {
		g.hold.Store(&heldSince{b.ID, time.Now()})
		return false
	}
	return time.Since(seen.began) > g.CommandTimeout()+max(extraTime, time.Duration(b.PatienceMillis)*time.Millisecond)
}
