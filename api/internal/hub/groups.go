package hub

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/barrier"
	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/engine"
)

// group is what the hub has once for each Raft group.
type group struct {
	number  int
	waiters *blocking.Waiters
	users   *engine.Users // as of its last operation; only its state machine uses it
}

// groups is a node's, once it knows them.
type groups struct {
	each   [backend.MaxGroups]group
	layout atomic.Pointer[backend.Layout]

	mu        sync.Mutex // is held to set the layout
	listeners int        // see ListenEverywhere
}

// Layout returns the node's groups. It waits, as a command does, for a new node to find its cluster.
func (h *Hub) Layout(arrival time.Time) (*backend.Layout, error) {
	if layout := h.groups.layout.Load(); layout != nil {
		return layout, nil
	}
	found, err := h.FindLayout(arrival)
	if err != nil {
		return nil, err
	}
	h.groups.mu.Lock()
	defer h.groups.mu.Unlock()
	if h.groups.layout.Load() == nil {
		h.groups.layout.Store(h.attach(found))
	}
	return h.groups.layout.Load(), nil
}

// attach runs under groups.mu.
func (h *Hub) attach(layout *backend.Layout) *backend.Layout {
	for number, b := range layout.Groups {
		h.Changes.Attach(number, b)
		b.Listen(h.groups.listeners)
	}
	if !layout.Sharded() {
		return layout
	}
	return &backend.Layout{Slots: layout.Slots, Groups: barrier.Gated(h.Courier.Attach(layout.Groups))}
}

// ListenEverywhere is Backend.Listen for a client that waits on the writes of all groups.
func (h *Hub) ListenEverywhere(delta int) {
	h.groups.mu.Lock()
	defer h.groups.mu.Unlock()
	h.groups.listeners += delta
	if layout := h.groups.layout.Load(); layout != nil {
		for _, b := range layout.Groups {
			b.Listen(delta)
		}
	}
}

// Waiters returns this node's commands that may block in a group.
func (h *Hub) Waiters(group int) *blocking.Waiters { return h.groups.each[group].waiters }
