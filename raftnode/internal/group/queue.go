package group

import (
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// maxBatchBytes bounds a batch, unless a single request is larger.
const maxBatchBytes = 1 << 20

// queue holds submissions for one sender goroutine. Each connection has one
// request open, so the number of connections bounds it.
type queue struct {
	replica  *consensus.Replica
	quorum   *quorum.Watch
	attempts *quorum.Attempts // the sender's
	filled   timing.Signal

	mu      sync.Mutex
	waiting []*fsm.Submission
	sendBy  time.Time // the earliest of theirs
	awaited int       // how many the sender lingers for, or 0
}

func newQueue(replica *consensus.Replica, alarm quorum.Alarm, path quorum.Path) *queue {
	return &queue{replica: replica, quorum: alarm.Watch, attempts: alarm.Attempts(path), filled: timing.NewSignal()}
}

func (q *queue) add(s *fsm.Submission) {
	q.mu.Lock()
	isNews := len(q.waiting) == 0 || s.SendBy.Before(q.sendBy)
	q.waiting = append(q.waiting, s)
	if isNews {
		q.sendBy = s.SendBy
	}
	isLastAwaited := len(q.waiting) == q.awaited
	q.mu.Unlock()
	if isNews || isLastAwaited {
		q.filled.Notify()
	}
}

// linger waits until so many more submissions have come, for at most d.
func (q *queue) linger(more int, d time.Duration) {
	q.mu.Lock()
	q.awaited = len(q.waiting) + more
	q.mu.Unlock()
	timer := time.NewTimer(d)
	defer timer.Stop()
	for done := false; !done; {
		select {
		case <-q.filled:
		case <-timer.C:
			done = true
		}
		q.mu.Lock()
		done = done || len(q.waiting) >= q.awaited
		if done {
			q.awaited = 0
		}
		q.mu.Unlock()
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

// take removes the next batch, which is empty while all have time to spare.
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
// have time to spare. It returns nil when the group stops.
func (q *queue) nextBatch() ([]*fsm.Submission, *consensus.View) {
	for q.replica.Ctx.Err() == nil {
		view := q.replica.Leader()
		if view.ID == "" {
			<-view.Ctx.Done()
			continue
		}
		if slack := q.slack(); slack > 0 {
			select {
			case <-q.filled:
			case <-time.After(slack):
			}
			continue
		}
		batch := slices.DeleteFunc(q.take(), (*fsm.Submission).Withdrawn)
		if len(batch) > 0 {
			return batch, view
		}
		if q.empty() {
			q.attempts.Clear()
			select {
			case <-q.filled:
				runtime.Gosched() // to the connections that have already received a command
			case <-q.replica.Ctx.Done():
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
func (q *queue) submit(s *fsm.Submission, arrival time.Time) error {
	if q.quorum.Overdue(arrival) {
		return quorum.ErrUnavailable
	}
	q.add(s)
	err, done := quorum.Await(q.quorum, arrival, s.Done())
	if done {
		return err
	}
	wasSent, withdrawn := s.Withdraw()
	switch {
	case !withdrawn: // its outcome is on the way
		return <-s.Done()
	case wasSent:
		return quorum.ErrUncertain
	}
	return quorum.ErrUnavailable
}
