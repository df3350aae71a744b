package hub

import (
	"errors"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/blocking"
)

// Why a node ends config subscriptions.
var (
	errFeedNoQuorum = errors.New("UNAVAILABLE this node has no quorum: subscribe again, at another node")
	errFeedStopping = errors.New("UNAVAILABLE this node is stopping: subscribe again, at another node")
	// What was sent may be wrong, so to resume from it elsewhere would not do.
	errFeedOutvoted = errors.New("COMPACTED this node's data differed from the majority's")
)

// KeepHouse does the periodic work, until Drain. It samples the rates, and warns the clients that
// rely on the local replica while that may be missing writes or holds wrong data. It repeats
// the warning every second, as a read can succeed in a brief contact with the cluster.
//
// outvoted returns the last check point at which a majority has disagreed with the replica.
func (h *Hub) KeepHouse(outvoted func() uint64) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	lost, lastOutvoted := h.Backend.QuorumLost(), outvoted()
	for {
		select {
		case <-lost:
			h.Tracking.InvalidateAll()
			h.Changes.EndAll(errFeedNoQuorum)
			lost = nil
		case now := <-ticker.C:
			h.Recorder.Stats.Sample(now)
			h.Budget.Tick(int64(h.Tracking.Size().Bytes))
			diverged := h.Backend.Diverged()
			if diverged { // a wrong state would serve waits and subscriptions wrongly
				h.Tracking.InvalidateAll()
				h.interrupt(blocking.ErrDiverged, nil)
			}
			if latest := outvoted(); diverged || latest != lastOutvoted { // it may have healed already
				lastOutvoted = latest
				h.Changes.EndAll(errFeedOutvoted)
			}
			h.Changes.Tick()
			lost = h.Backend.QuorumLost()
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
