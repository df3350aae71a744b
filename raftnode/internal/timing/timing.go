// Package timing is how a node keeps time and waits: its clock, the timeouts that follow
// from its settings, and pauses that end with a context.
//
// It starts no goroutine and takes no lock. Everything is safe for concurrent use.
package timing

import (
	"context"
	"time"
)

// RetryPause separates attempts on a leader that is not ready or not reachable.
const RetryPause = 5 * time.Millisecond

// Timeouts holds the two settings from which all other timeouts follow.
type Timeouts struct {
	// Command is how long a command waits without a working quorum.
	Command time.Duration
	// Election is how long a leader may be silent.
	Election time.Duration
}

// PeerSilence is how long a peer may say nothing before a call to it fails.
func (t Timeouts) PeerSilence() time.Duration { return max(1500*time.Millisecond, 4*t.Election) }

// Trouble is how long calls between a leader and a follower may fail before that counts against the leader.
func (t Timeouts) Trouble() time.Duration { return max(1500*time.Millisecond, 3*t.Election) }

// Heartbeat is the interval of the leader's heartbeats.
func (t Timeouts) Heartbeat() time.Duration { return t.Election / 3 }

// Pulse is the interval of background checks.
func (t Timeouts) Pulse() time.Duration { return min(500*time.Millisecond, t.Command/5) }

// Pause waits for d, and reports whether ctx is still alive.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Signal wakes the one goroutine that receives from it. Notifications that arrive
// while it is busy count as one.
type Signal chan struct{}

// NewSignal returns a Signal with no notification pending.
func NewSignal() Signal { return make(Signal, 1) }

// Notify never waits.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}
