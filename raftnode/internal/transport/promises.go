package transport

import (
	"sync"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// promises holds what each other node has shown to be on its disk, since this one started.
type promises struct {
	mu   sync.Mutex
	byID map[string]peer.Promises
}

func (ps *promises) note(id string, seen peer.Promises) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.byID == nil {
		ps.byID = map[string]peer.Promises{}
	}
	p := ps.byID[id]
	if seen.Term > p.Term {
		p.Term, p.Matched = seen.Term, 0
	}
	if seen.Term == p.Term {
		p.Matched = max(p.Matched, seen.Matched)
	}
	p.Committed = max(p.Committed, seen.Committed)
	ps.byID[id] = p
}

// Promises returns what the node with that ID has shown to be on its disk.
func (t *Transport) Promises(id string) peer.Promises {
	t.promises.mu.Lock()
	defer t.promises.mu.Unlock()
	return t.promises.byID[id]
}
