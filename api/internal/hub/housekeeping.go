package hub

import (
	"errors"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/blocking"
)

// Why a node ends config subscriptions.
var (
	errFeedNoQuorum = errors.New("UNAVAILABLE this node has no quorum: subscribe again, at another node")
	errFeedStopping = errors.New("UNAVAILABLE this node is stopping: subscribe again, at another node")
	// What was sent may be wrong, so to resume from it elsewhere would not do.
	errFeedOutvoted = errors.New("COMPACTED this node's data differed from the majority's")
)

// layoutPause separates a new node's attempts to learn its groups.
const layoutPause = 50 * time.Millisecond

// KeepHouse does the periodic work, until Drain.
func (h *Hub) KeepHouse() {
	var groups sync.WaitGroup
	defer groups.Wait()
	groups.Go(h.keepGroups)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case now := <-ticker.C:
			h.Recorder.Stats.Sample(now)
			h.Budget.Tick(int64(h.Tracking.Size().Bytes))
			h.Changes.Tick()
		case <-h.Clients.Draining():
			return
		}
	}
}

// AwaitLayout is Layout for background work. It returns nil after Drain.
func (h *Hub) AwaitLayout() *backend.Layout {
	for {
		if layout, err := h.Layout(time.Time{}); err == nil {
			return layout
		}
		select {
		case <-time.After(layoutPause):
		case <-h.Clients.Draining():
			return nil
		}
	}
}

func (h *Hub) keepGroups() {
	layout := h.AwaitLayout()
	if layout == nil {
		return
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	for number, b := range layout.Groups {
		holdsKeys := number != 0 || !layout.Sharded()
		workers.Go(func() { h.listener(number).watch(b, holdsKeys) })
	}
	if layout.Sharded() {
		h.Courier.Run(h.Clients.Draining())
	}
}

// watch warns the clients that rely on the group's local replica while that may be missing writes
// or holds wrong data. It repeats the warning every second, as a read can succeed in a brief
// contact with the cluster.
func (l Listener) watch(b backend.Backend, holdsKeys bool) {
	h, ticker := l.hub, time.NewTicker(time.Second)
	defer ticker.Stop()
	lost, lastOutvoted := b.QuorumLost(), b.Outvoted()
	for {
		select {
		case <-lost:
			if holdsKeys {
				h.Tracking.InvalidateAll()
			}
			h.Changes.EndAll(l.number, errFeedNoQuorum)
			lost = nil
		case <-ticker.C:
			diverged := b.Diverged()
			if diverged { // a wrong state would serve waits and subscriptions wrongly
				h.Tracking.InvalidateAll()
				l.interrupt(blocking.ErrDiverged, nil)
			}
			if latest := b.Outvoted(); diverged || latest != lastOutvoted { // it may have healed already
				lastOutvoted = latest
				h.Changes.EndAll(l.number, errFeedOutvoted)
			}
			lost = b.QuorumLost()
		case <-h.Clients.Draining():
			return
		}
	}
}

// Drain ends the config subscriptions, and has every connection answer what it was sent and close.
func (h *Hub) Drain() {
	h.Changes.Close(errFeedStopping)
	h.Clients.Drain()
}
