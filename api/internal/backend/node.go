package backend

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Unsharded is the Backend of a cluster with one Raft group.
type Unsharded struct {
	// Node is set before the first call. It cannot be known sooner, as opening a node
	// already needs a server to listen to its state machine.
	Node *raftnode.Node
}

// Write implements Backend.
func (u *Unsharded) Write(req *fsm.Request, arrival time.Time) error {
	return u.Node.WriteTurn(req, arrival)
}

// Read implements Backend.
func (u *Unsharded) Read(req *fsm.Request, mode ReadMode, arrival time.Time) error {
	return u.Node.Read(req, mode, arrival)
}

// Post implements Backend.
func (u *Unsharded) Post(req *fsm.Request) { u.Node.Post(req) }

// CatchUp implements Backend.
func (u *Unsharded) CatchUp(arrival time.Time) error { return u.Node.CatchUp(arrival) }

// Inspect implements Backend.
func (u *Unsharded) Inspect(look func(*engine.State)) { u.Node.FSM().Inspect(look) }

// Exclusively implements Backend.
func (u *Unsharded) Exclusively(use func(*engine.State)) { u.Node.FSM().Exclusively(use) }

// Listen implements Backend.
func (u *Unsharded) Listen(delta int) { u.Node.Listen(delta) }

// FeatureLevel implements Backend.
func (u *Unsharded) FeatureLevel() engine.Level { return engine.Level(u.Node.FeatureLevel()) }

// UsersPending implements Backend.
func (u *Unsharded) UsersPending() bool { return u.Node.UsersPending() }

// CheckRoom implements Backend.
func (u *Unsharded) CheckRoom() (adding, changing error) {
	adding = u.Node.CheckRoom()
	if adding == nil {
		return nil, nil
	}
	return adding, u.Node.CheckReserve()
}

// Diverged implements Backend.
func (u *Unsharded) Diverged() bool { return u.Node.Status().DivergedIndex != 0 }

// QuorumLost implements Backend.
func (u *Unsharded) QuorumLost() <-chan struct{} { return u.Node.QuorumLost() }

// WaitOverdue implements Backend. A node that only lags will yet learn of an element that
// was popped for the command. Giving up would lose that, so there the command first has all
// of its own timeout.
func (u *Unsharded) WaitOverdue(arrival, timeout time.Time) bool {
	if u.Node.InTouch() {
		return u.Node.Overdue(timeout)
	}
	return u.Node.Overdue(arrival)
}
