// Package backend is all that a client connection knows of the replicated data: a Backend for each
// Raft group, and the Layout that says which has a key.
//
// A Backend is safe for concurrent use, and has no lock of its own. Most calls wait for the
// state machine, so a caller must hold no lock that the state machine takes.
package backend

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Backend runs a connection's requests in one Raft group.
//
// A request belongs to the Backend until the call that took it returns. Meanwhile any
// goroutine may write its replies and call its Tracer. arrival is when the client's commands
// were received, which is when their time to wait for a quorum began. The text of an error
// is the reply for the client.
type Backend interface {
	// Write runs the request's next operations from one log entry, exactly once. A slow
	// request may be left with some unanswered and unapplied. On error it has answered none.
	Write(req *fsm.Request, arrival time.Time) error
	// Read answers the request's next operations, and writes to the log only if one needs that.
	Read(req *fsm.Request, mode ReadMode, arrival time.Time) error
	// Post queues a request that nobody waits for and that is harmless to repeat. It is
	// applied before any later Write.
	Post(req *fsm.Request)

	// CatchUp returns once the local replica holds every write acknowledged before the call.
	// With a zero arrival it does not wait for a quorum that is known to be lost.
	CatchUp(arrival time.Time) error
	// FSM returns the local replica.
	FSM() *fsm.FSM
	// Inspect calls look with the local replica's state, which it must not change or keep.
	Inspect(look func(*engine.State))
	// Exclusively is Inspect with no other reader, for what freezes a part of the state.
	Exclusively(use func(*engine.State))
	// Listen counts the local clients that wait on other nodes' writes. While there are
	// any, the local replica learns of each commit at once.
	Listen(delta int)

	// FeatureLevel returns the cluster's. The local replica may not be there yet.
	FeatureLevel() engine.Level
	// UsersPending reports whether the local log holds a change of the users that is not applied.
	UsersPending() bool
	// CheckRoom returns the replies that refuse writes while disks are nearly full: first
	// for those that may add data, and later for all that do more than delete keys.
	CheckRoom() (adding, changing error)
	// Leads reports whether this node is the group's leader.
	Leads() bool
	// Redirect returns the cluster port of the leader, if that is another node which has one and
	// answers. Otherwise it returns "".
	Redirect() string
	// Outvoted returns the last check point at which a majority has disagreed with the local replica, or 0.
	Outvoted() uint64
	// Diverged reports whether a majority has outvoted the local replica's data.
	Diverged() bool
	// QuorumLost returns a channel that is closed once requests have stopped getting through.
	QuorumLost() <-chan struct{}
	// CommandTimeout returns how long a request waits without a quorum.
	CommandTimeout() time.Duration
	// WaitOverdue reports, after QuorumLost, whether to give up on a blocked command whose
	// own timeout ends at timeout.
	WaitOverdue(arrival, timeout time.Time) bool
}

// ReadMode says which replica answers a read.
type ReadMode = raftnode.ReadMode

// The read modes. All but Stale are linearizable.
const (
	FromLeader = raftnode.FromLeader
	FromHere   = raftnode.FromHere
	Stale      = raftnode.Stale
)

// ErrUnavailable says that a request had no effect, and ErrUncertain that it may have had.
var (
	ErrUnavailable = raftnode.ErrUnavailable
	ErrUncertain   = raftnode.ErrUncertain
)

// Uncertain reports whether a request that failed with err may have been applied.
func Uncertain(err error) bool { return raftnode.Uncertain(err) }

// LacksQuorum reports whether a group's requests have stopped getting through.
func LacksQuorum[G interface{ QuorumLost() <-chan struct{} }](group G) bool {
	select {
	case <-group.QuorumLost():
		return true
	default:
		return false
	}
}

// WriteAll repeats b.Write until the whole request is answered.
func WriteAll(b Backend, req *fsm.Request, arrival time.Time) error {
	for {
		err := b.Write(req, arrival)
		if err != nil || req.Answered() {
			return err
		}
	}
}
