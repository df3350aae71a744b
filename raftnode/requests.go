package raftnode

import (
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
)

// The errors of a request that no quorum answered. Their texts are error replies.
var (
	// ErrUnavailable means that it was not applied, and never will be.
	ErrUnavailable = quorum.ErrUnavailable
	// ErrUncertain means that it may or may not be applied.
	ErrUncertain = quorum.ErrUncertain
)

// Uncertain reports whether the request that failed with err may have had effects.
func Uncertain(err error) bool { return group.Uncertain(err) }

// ReadMode says which replica answers a read.
type ReadMode int

// The read modes. All but Stale are linearizable.
const (
	FromLeader = ReadMode(group.FromLeader)
	FromHere   = ReadMode(group.FromHere) // this replica, once it has caught up with the leader
	Stale      = ReadMode(group.Stale)    // this replica, as it is
)

// Write runs the request's unanswered operations from the log, exactly once. On
// error, its text is the reply to give to those that are still unanswered.
func (g *Group) Write(req *fsm.Request, arrival time.Time) error {
	return g.group.Writes.Write(req, arrival)
}

// WriteTurn is Write for one log entry, which leaves the rest of a slow request unanswered
// and unapplied. On error it has answered none.
func (g *Group) WriteTurn(req *fsm.Request, arrival time.Time) error {
	return g.group.Writes.WriteTurn(req, arrival)
}

// Post queues a request that nobody waits for and that is harmless to repeat. It
// is applied before any later Write, however long the quorum is away.
func (g *Group) Post(req *fsm.Request) { g.group.Writes.Post(req) }

// Read answers at least one more of the request's operations, writing to the log
// only if one of them needs that. Errors are as for WriteTurn.
func (g *Group) Read(req *fsm.Request, mode ReadMode, arrival time.Time) error {
	return g.group.Reads.Read(req, group.ReadMode(mode), arrival)
}

// CatchUp returns once this replica holds every write acknowledged before the call.
func (g *Group) CatchUp(arrival time.Time) error { return g.group.Reads.CatchUp(arrival) }

// Backup returns a view with every write acknowledged before the call.
func (g *Group) Backup(arrival time.Time) (*fsm.View, error) { return g.group.Reads.Backup(arrival) }

// Listen counts the local clients that wait on other nodes' writes. While there
// are any, the leader tells this node of each commit at once.
func (g *Group) Listen(delta int) { g.group.Listen(delta) }

// QuorumLost returns a channel that is closed once this node has had no working
// quorum for the command timeout, or has stopped.
func (g *Group) QuorumLost() <-chan struct{} { return g.group.Quorum.Lost() }

// InTouch reports whether what the cluster commits still reaches this node, if late.
// It may hold after QuorumLost, on a node that is far behind.
func (g *Group) InTouch() bool { return g.group.Quorum.InTouch() }

// CommandTimeout returns how long a request waits without a quorum.
func (g *Group) CommandTimeout() time.Duration { return g.group.Quorum.Timeout() }

// Overdue reports whether a request that arrived then has waited long enough.
func (g *Group) Overdue(arrival time.Time) bool { return g.group.Quorum.Overdue(arrival) }

// CheckRoom returns the reply for commands that may add data, while this node's
// disk or those of too many voters are nearly full. Otherwise it returns nil, at
// the cost of two atomic loads.
func (g *Group) CheckRoom() error { return g.group.CheckRoom() }

// CheckReserve returns the reply for all writes but those that delete keys, once
// there is so little room that they could use up what the deletes need.
func (g *Group) CheckReserve() error { return g.group.CheckReserve() }

// UsersPending reports whether this node's log holds a change of the users that is
// not applied. A node that restarts applies nothing beyond its snapshot until it
// hears from a leader, and must not conclude meanwhile that there is no password.
func (g *Group) UsersPending() bool { return g.group.UsersPending() }

// Outvoted returns the last check point at which a majority has disagreed with this node
// since it started, or 0. If that has changed, a view from before may be wrong.
func (g *Group) Outvoted() uint64 { return g.group.Audit.Findings().Outvoted() }
