// Package quorum decides when a request has waited long enough. Requests time out by how
// long the node has been without a working quorum, not by their own age. So a slow
// command on a healthy cluster never does, and while all is well none needs a timer.
//
// A Watch is safe for concurrent use. Its mutex is the last in any lock order: nothing
// is called or awaited under it. An Attempts or a Lag belongs to one goroutine.
package quorum

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// The errors of a request that no quorum answered. Their texts are error replies.
var (
	// ErrUnavailable means that it was not applied, and never will be.
	ErrUnavailable = errors.New("UNAVAILABLE no quorum: the command was not applied, and is safe to retry")
	// ErrUncertain means that it may or may not be applied.
	ErrUncertain = errors.New("UNCERTAIN no quorum: the command may or may not be applied")
)

// A Path is one of the ways in which a node depends on the leader. A network can
// fail one and carry the others.
type Path int

// The paths. The exported ones are the node's own calls.
const (
	Probes Path = iota
	Reads
	Writes
	entryPath // the leader's calls, which bring entries or a snapshot
	lagPath   // the same calls, when they succeed too seldom to keep up
	paths

	noPath Path = -1
)

// Watch knows whether a node has had a working quorum lately. A quorum does not work
// for it while the calls on any path get nowhere.
type Watch struct {
	ctx     context.Context
	timeout time.Duration
	lost    atomic.Pointer[chan struct{}]

	mu       sync.Mutex
	timer    *time.Timer
	last     time.Time        // when a quorum was last confirmed
	hindered [paths]time.Time // since when; zero if not
	isLost   bool
	closed   bool
}

// NewWatch returns a watch that counts the quorum as working for the first timeout.
// Whoever ends ctx calls Close.
func NewWatch(ctx context.Context, timeout time.Duration) *Watch {
	w := &Watch{ctx: ctx, timeout: timeout, last: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	lost := make(chan struct{})
	w.lost.Store(&lost)
	w.timer = time.AfterFunc(timeout, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.review()
	})
	return w
}

// Confirmed notes that a quorum has just confirmed a read index.
func (w *Watch) Confirmed() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.last = time.Now()
	w.review()
}

// hinder says since when calls on p have got nowhere. The zero time takes that back.
func (w *Watch) hinder(p Path, since time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hindered[p] = since
	w.review()
}

// Received takes the outcome of a call that brought entries or a snapshot. While those
// fail, this node can apply nothing, however well its own calls go.
func (w *Watch) Received(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch since := &w.hindered[entryPath]; {
	case err != nil && since.IsZero():
		*since = time.Now()
	case err == nil && !since.IsZero():
		*since = time.Time{}
	default:
		return
	}
	w.review()
}

// timeLeft is how long the quorum still counts as working, by all paths but one. It runs under mu.
func (w *Watch) timeLeft(ignored Path) time.Duration {
	left := w.timeout - time.Since(w.last)
	for p, since := range w.hindered {
		if Path(p) != ignored && !since.IsZero() {
			left = min(left, w.timeout-time.Since(since))
		}
	}
	return left
}

// review closes or renews the channel of Lost. It runs under mu.
func (w *Watch) review() {
	left := w.timeLeft(noPath)
	if left <= 0 || w.closed {
		w.lose()
		return
	}
	if w.isLost {
		lost := make(chan struct{})
		w.lost.Store(&lost)
	}
	w.isLost = false
	w.timer.Reset(left)
}

func (w *Watch) lose() {
	if !w.isLost {
		w.isLost = true
		close(*w.lost.Load())
	}
}

// Close loses the quorum for good.
func (w *Watch) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.timer.Stop()
	w.lose()
}

// Lost returns a channel that is closed once there has been no working quorum for the
// timeout, or after Close.
func (w *Watch) Lost() <-chan struct{} { return *w.lost.Load() }

// InTouch reports whether what the group commits still reaches this node, if late.
// It may hold after Lost, on a node that is far behind.
func (w *Watch) InTouch() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.closed && w.timeLeft(lagPath) > 0
}

// Timeout returns how long a request waits without a quorum.
func (w *Watch) Timeout() time.Duration { return w.timeout }

// Overdue reports whether a request that arrived then has waited long enough.
func (w *Watch) Overdue(arrival time.Time) bool {
	select {
	case <-w.Lost():
		return w.ctx.Err() != nil || time.Since(arrival) >= w.timeout
	default:
		return false
	}
}

// Await receives from ch, unless the request becomes overdue first.
func Await[T any](w *Watch, arrival time.Time, ch <-chan T) (value T, ok bool) {
	for !w.Overdue(arrival) {
		select {
		case value = <-ch:
			return value, true
		case <-w.Lost():
		}
		select {
		case value = <-ch:
			return value, true
		case <-time.After(w.timeout - time.Since(arrival)):
		case <-w.ctx.Done():
		}
	}
	return value, false
}
