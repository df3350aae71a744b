package login

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// briefCatchUp is how long a login waits to catch up before it asks whether it has to.
const briefCatchUp = 200 * time.Millisecond

// Replica is the part of backend.Backend that says how recent the local users are.
type Replica interface {
	CatchUp(arrival time.Time) error
	UsersPending() bool
}

// Users is a node's copy of the cluster's users. It is safe for concurrent use.
type Users struct {
	replica Replica
	// password, if set, is asked of the default user while the cluster asks for none.
	password string
	current  atomic.Pointer[engine.Users]

	mu      sync.Mutex // orders changes of current
	version uint64     // of the catalog that current is from
}

// NewUsers returns users that Follow has to fill before any other call.
func NewUsers(replica Replica, password string) *Users {
	return &Users{replica: replica, password: password}
}

// Current returns the users as of the last entry applied.
func (us *Users) Current() *engine.Users { return us.current.Load() }

// Follow publishes the users of state, unless another group of the node has shown newer ones.
// Only the state machines call it. Any of them may be the first to apply a change.
func (us *Users) Follow(state *engine.State) {
	us.mu.Lock()
	defer us.mu.Unlock()
	version := state.CatalogVersions()[engine.AccessSection]
	if version > us.version || version == us.version && !state.Layout().IsShard() {
		us.version = version
		us.current.Store(engine.UsersOf(state))
	}
}

// defaultIsOpen reports whether the cluster lets anyone in as the default user.
func (us *Users) defaultIsOpen() bool { return us.Current().WithID(engine.DefaultUser).IsOpen() }

// everEdited reports whether this node has ever heard of a user or password.
func (us *Users) everEdited() bool {
	// Looking at the state last covers an entry that is applied in between.
	return us.Current().Edited() || us.replica.UsersPending() || us.Current().Edited()
}

// lastKnown reports whether there are users, and no change to them waits in the local log.
func (us *Users) lastKnown() bool { return us.Current().Edited() && !us.replica.UsersPending() }

// catchUpWhileQuorate catches up, but does not wait for a quorum known to be lost.
func (us *Users) catchUpWhileQuorate() bool { return us.replica.CatchUp(time.Time{}) == nil }

func (us *Users) catchUpBriefly() bool {
	caughtUp := make(chan bool, 1)
	go func() { caughtUp <- us.catchUpWhileQuorate() }() // it ends with the quorum or the node
	select {
	case ok := <-caughtUp:
		return ok
	case <-time.After(briefCatchUp):
		return false
	}
}
