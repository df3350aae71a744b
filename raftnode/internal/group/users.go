package group

import (
	"errors"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
)

// usersScan remembers how far UsersPending has searched the log.
type usersScan struct {
	mu      sync.Mutex
	term    uint64 // a new leader may replace entries
	cleared uint64 // no unapplied entry up to here changes users
}

// UsersPending reports whether this node's log holds a change of the users that is
// not applied. A node that restarts applies nothing beyond its snapshot until it
// hears from a leader, and must not conclude meanwhile that there is no password.
func (g *Group) UsersPending() bool {
	scan := &g.users
	scan.mu.Lock()
	defer scan.mu.Unlock()
	if term := g.replica.Raft.CurrentTerm(); term != scan.term {
		scan.term, scan.cleared = term, 0
	}
	last := g.replica.Raft.LastIndex()
	for scan.cleared = max(scan.cleared, g.FSM.Applied()); scan.cleared < last; scan.cleared++ {
		var entry raft.Log
		err := g.store.Log.GetLog(scan.cleared+1, &entry)
		if errors.Is(err, raft.ErrLogNotFound) && scan.cleared < g.FSM.Applied() {
			continue // applied and compacted meanwhile
		}
		if err != nil || entry.Type == raft.LogCommand && fsm.ChangesUsers(entry.Data) {
			return true
		}
	}
	return false
}
