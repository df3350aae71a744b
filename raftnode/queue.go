package raftnode

import (
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
)

// maxBatchBytes bounds a batch, unless a single request is larger.
const maxBatchBytes = 1 << 20

// queue holds submissions for one sender goroutine. Each connection has one
// request open, so the number of connections bounds it.
type queue struct {
	mu       sync.Mutex
	waiting  []*fsm.Submission
	sendBy   time.Time // the earliest of theirs
	filled   chan struct{}
	attempts attempts // the sender's
}

func (q *queue) init(n *Node, p path) {
	q.filled, q.attempts = make(chan struct{}, 1), attempts{node: n, path: p}
}

func (q *queue) add(s *fsm.Submission) {
	q.mu.Lock()
	isNews := len(q.waiting) == 0 || s.SendBy.Before(q.sendBy)
	q.waiting = append(q.waiting, s)
	if isNews {
		q.sendBy = s.SendBy
	}
	q.mu.Unlock()
	if isNews {
		signal(q.filled)
	}
}

// slack returns how long all that wait can still wait.
func (q *queue) slack() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.slackLocked()
}

func (q *queue) slackLocked() time.Duration {
	if q.sendBy.IsZero() || len(q.waiting) == 0 {
		return 0
	}
	return time.Until(q.sendBy)
}

// putBack returns submissions to the head of the queue.
func (q *queue) putBack(submissions []*fsm.Submission) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting, q.sendBy = slices.Concat(submissions, q.waiting), time.Time{}
}

// prune lets go of what has timed out.
func (q *queue) prune() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.DeleteFunc(q.waiting, (*fsm.Submission).Withdrawn)
}

func (q *queue) take() []*fsm.Submission {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.slackLocked() > 0 { // they have come since slack was asked
		return nil
	}
	n := 0
	for size := 0; n < len(q.waiting); n++ {
		size += q.waiting[n].Size()
		if size > maxBatchBytes && n > 0 {
			break
		}
	}
	batch := slices.Clone(q.waiting[:n])
	q.waiting = slices.Delete(q.waiting, 0, n)
	return batch
}

// nextBatch waits for a leader and for submissions, and takes all that gathered
// while the last batch was in flight. It waits for more only while all of them
// have time to spare. It returns nil when the node stops.
func (n *Node) nextBatch(q *queue) ([]*fsm.Submission, *leaderView) {
	for n.ctx.Err() == nil {
		view := n.leader.Load()
		if view.ID == "" {
			<-view.ctx.Done()
		} else if slack := q.slack(); slack > 0 {
			select {
			case <-q.filled:
			case <-time.After(slack):
			}
		} else if batch := slices.DeleteFunc(q.take(), (*fsm.Submission).Withdrawn); len(batch) > 0 {
			return batch, view
		} else if q.empty() {
			q.attempts.clear()
			select {
			case <-q.filled:
				runtime.Gosched() // to the connections that have already received a command
			case <-n.ctx.Done():
			}
		}
	}
	return nil, nil
}

func (q *queue) empty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting) == 0
}

// submit queues s and waits for its outcome.
func (n *Node) submit(q *queue, s *fsm.Submission, arrival time.Time) error {
	if n.Overdue(arrival) {
		return ErrUnavailable
	}
	q.add(s)
	if err, ok := await(n, arrival, s.Done()); ok {
		return err
	}
	switch wasSent, ok := s.Withdraw(); {
	case !ok:
		return <-s.Done()
	case wasSent:
		return ErrUncertain
	}
	return ErrUnavailable
}
