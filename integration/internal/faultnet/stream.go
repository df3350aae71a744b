package faultnet

import (
	"context"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
)

const (
	chunkBytes = 32 << 10
	// packetBytes is how much a throttled route carries at a time, so that its
	// connections take turns and each sees steady progress.
	packetBytes = 1400
)

// stream is one direction of a connection.
type stream struct {
	pair
	replies bool
	group   *atomic.Uint32 // the connection's peerhello.Groups, once the caller has written
}

// route is the way from one node to another, whichever of them called.
type route struct{ sender, receiver string }

func (s stream) route() route {
	if s.replies {
		return route{s.callee, s.caller}
	}
	return route{s.caller, s.callee}
}

// flow returns what happens to a stream now, and a channel that closes when that may change.
func (n *Network) flow(s stream) (Flow, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cut[s.route()]&peerhello.Groups(s.group.Load()) != 0 {
		return Flow{Hold: true}, n.changed
	}
	if s.replies {
		return n.links[s.pair].Replies, n.changed
	}
	return n.links[s.pair].Requests, n.changed
}

func (n *Network) pump(ctx context.Context, to io.Writer, from io.Reader, s stream) {
	chunk := make([]byte, chunkBytes)
	for first := !s.replies; ; first = false {
		size, err := from.Read(chunk)
		if first {
			s.group.Store(uint32(peerhello.GroupOf(chunk[:size])))
		}
		// A cut link does not carry the news of a closed connection either.
		if !n.passes(ctx, s, size) || err != nil {
			return
		}
		for rest := chunk[:size]; len(rest) > 0; {
			size = n.throttle(s, len(rest))
			_, err = to.Write(rest[:size])
			if err != nil {
				return
			}
			rest = rest[size:]
		}
	}
}

// passes waits for as long as the link holds a chunk up, and reports whether it arrives.
func (n *Network) passes(ctx context.Context, s stream, size int) bool {
	for {
		flow, changed := n.flow(s)
		if !flow.Hold && (flow.HoldOver == 0 || size <= flow.HoldOver) {
			time.Sleep(flow.Delay/2 + rand.N(flow.Delay/2+1))
			return rand.Float64() >= flow.Loss
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// throttle waits until the route has carried some of size bytes, and returns how many.
func (n *Network) throttle(s stream, size int) int {
	flow, _ := n.flow(s)
	if flow.BytesPerSecond == 0 {
		return size
	}
	size = min(size, packetBytes)
	n.mu.Lock()
	wait := max(0, time.Until(n.busy[s.route()])) + time.Duration(size)*time.Second/time.Duration(flow.BytesPerSecond)
	n.busy[s.route()] = time.Now().Add(wait)
	n.mu.Unlock()
	time.Sleep(wait)
	return size
}
