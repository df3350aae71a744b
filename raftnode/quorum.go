package raftnode

import (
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

	errRepliesLost = errors.New("UNCERTAIN the command may have been applied, but this node caught up by snapshot and has no reply")
	errStalled     = errors.New("the node's disk is stalled")
)

// Uncertain reports whether the request that failed with err may have had effects.
func Uncertain(err error) bool { return errors.Is(err, ErrUncertain) || errors.Is(err, errRepliesLost) }

// quorumWatch knows whether this node has had a working quorum lately. Requests
// time out by it, not by their own age, so a slow command on a healthy cluster
// does not; and while all is well they need no timer. A quorum does not work for
// this node while its calls on any path get nowhere.
type quorumWatch struct {
	timeout time.Duration
	lost    atomic.Pointer[chan struct{}]

	mu       sync.Mutex
	timer    *time.Timer
	last     time.Time
	hindered [paths]time.Time // since when; zero if not
	isLost   bool
	closed   bool
}

func (q *quorumWatch) init(timeout time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	lost := make(chan struct{})
	q.lost.Store(&lost)
	q.timeout, q.last = timeout, time.Now()
	q.timer = time.AfterFunc(timeout, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.review()
	})
}

func (q *quorumWatch) lose() {
	if !q.isLost {
		q.isLost = true
		close(*q.lost.Load())
	}
}

func (q *quorumWatch) confirmed() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.last = time.Now()
	q.review()
}

// hinder says since when calls on p have got nowhere. The zero time takes that back.
func (q *quorumWatch) hinder(p path, since time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.hindered[p] = since
	q.review()
}

// received takes the outcome of a call that brought entries or a snapshot. While those
// fail, this node can apply nothing, however well its own calls go.
func (q *quorumWatch) received(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch since := &q.hindered[entryPath]; {
	case err != nil && since.IsZero():
		*since = time.Now()
	case err == nil && !since.IsZero():
		*since = time.Time{}
	default:
		return
	}
	q.review()
}

// timeLeft is how long the quorum still counts as working, by all paths but one.
func (q *quorumWatch) timeLeft(ignored path) time.Duration {
	left := q.timeout - time.Since(q.last)
	for p, since := range q.hindered {
		if path(p) != ignored && !since.IsZero() {
			left = min(left, q.timeout-time.Since(since))
		}
	}
	return left
}

func (q *quorumWatch) review() {
	left := q.timeLeft(noPath)
	if left <= 0 || q.closed {
		q.lose()
		return
	}
	if q.isLost {
		lost := make(chan struct{})
		q.lost.Store(&lost)
	}
	q.isLost = false
	q.timer.Reset(left)
}

func (q *quorumWatch) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.timer.Stop()
	q.lose()
}

// QuorumLost returns a channel that is closed once this node has had no working
// quorum for the command timeout, or has stopped.
func (n *Node) QuorumLost() <-chan struct{} { return *n.quorum.lost.Load() }

// InTouch reports whether what the cluster commits still reaches this node, if late.
// It may hold after QuorumLost, on a node that is far behind.
func (n *Node) InTouch() bool {
	q := &n.quorum
	q.mu.Lock()
	defer q.mu.Unlock()
	return !q.closed && q.timeLeft(lagPath) > 0
}

// Overdue reports whether a request that arrived then has waited long enough.
func (n *Node) Overdue(arrival time.Time) bool {
	select {
	case <-n.QuorumLost():
		return n.ctx.Err() != nil || time.Since(arrival) >= n.config.CommandTimeout
	default:
		return false
	}
}

// await receives from ch, unless the request becomes overdue first.
func await[T any](n *Node, arrival time.Time, ch <-chan T) (value T, ok bool) {
	for !n.Overdue(arrival) {
		select {
		case value = <-ch:
			return value, true
		case <-n.QuorumLost():
		}
		select {
		case value = <-ch:
			return value, true
		case <-time.After(n.config.CommandTimeout - time.Since(arrival)):
		case <-n.ctx.Done():
		}
	}
	return value, false
}

// probeQuorum asks for a read index at every pulse. That feeds the
// quorumWatch, keeps the clock set, and shows the leader that this node lives.
// While there is a quorum, it also reports reads for eviction.
func (n *Node) probeQuorum() {
	probes, behind := attempts{node: n, path: probePath}, lag{node: n}
	for n.ctx.Err() == nil {
		view, failed := n.leader.Load(), false
		if n.store.Stalled() {
			// Whatever the others commit, this node cannot apply it.
			n.logger.Warn("a write to the disk is stalled", "dir", n.config.Dir)
		} else {
			committed, err := n.probe(view)
			probes.note(view, err)
			behind.note(view, committed)
			failed = err != nil && view.ID != ""
		}
		n.writes.prune() // their senders may be stuck
		n.reads.prune()
		if failed {
			pause(view.ctx, 4*retryPause)
		} else {
			pause(view.ctx, n.untilPulse())
		}
	}
}

func (n *Node) probe(view *leaderView) (committed uint64, err error) {
	point, _, err := n.readRound(view, nil)
	if err != nil {
		return 0, err
	}
	n.quorum.confirmed()
	n.relaxElections()
	if touches := n.fsm.Touches(); touches != nil {
		n.Post(touches)
	}
	if view.ID != n.id {
		n.clock.set(point.now)
	} else if t := n.term.Load(); t != nil {
		t.heardFrom(n.id)
	}
	return point.index, nil
}
