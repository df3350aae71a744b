package raftnode

import (
	"errors"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// Write runs the request's unanswered operations from the log, exactly once. On
// error, its text is the reply to give to those that are still unanswered.
func (n *Node) Write(req *fsm.Request, arrival time.Time) error {
	for {
		if err := n.WriteTurn(req, arrival); err != nil || req.Answered() {
			return err
		}
	}
}

// WriteTurn is Write for one log entry, which leaves the rest of a slow request unanswered
// and unapplied. On error it has answered none.
func (n *Node) WriteTurn(req *fsm.Request, arrival time.Time) error {
	if err := n.audit.refusal(); err != nil {
		return err
	}
	err := n.submit(&n.writes, req.Submit(true), arrival)
	if errors.Is(err, fsm.ErrRepliesLost) {
		return errRepliesLost
	}
	return err
}

// Post queues a request that nobody waits for and that is harmless to repeat. It
// is applied before any later Write, however long the quorum is away.
func (n *Node) Post(req *fsm.Request) {
	s := req.Submit(true)
	s.Repeatable = true
	n.writes.add(s)
}

func (n *Node) sendWrites() {
	for {
		submissions, view := n.nextBatch(&n.writes)
		if submissions == nil {
			return
		}
		submissions = slices.DeleteFunc(submissions, func(s *fsm.Submission) bool { return !s.MarkSent() })
		for len(submissions) > 0 {
			n.meters.countBatch(submissions)
			submissions = n.commit(n.fsm.NewBatch(submissions), view)
		}
	}
}

// commit sends a batch to one leader after another until it is applied here, is
// refused, is known not to have reached any log, or has nobody waiting for it.
// It returns the submissions that must make up the next batch, if any.
func (n *Node) commit(batch *fsm.Batch, view *leaderView) []*fsm.Submission {
	attempts := &n.writes.attempts
	for inDoubt := false; n.ctx.Err() == nil; view = n.leader.Load() {
		outcome := make(chan error, 1)
		n.workers.Go(func() { outcome <- n.sendBatch(view, batch) })
		wait := retryPause
		select {
		case <-batch.Applied:
			attempts.clear()
			return nil
		case err := <-outcome:
			if refused(err) {
				attempts.clear()
				return n.failBatch(batch, err, inDoubt)
			}
			attempts.note(view, err)
			switch {
			case err == nil:
				// Committed. Should it never get here, sending it again is harmless.
				inDoubt, wait = true, time.Hour
			case !hadNoEffect(err):
				inDoubt = true
			case !inDoubt:
				n.requeue(batch.Submissions)
				pause(view.ctx, retryPause)
				return nil
			case view.ID == "":
				wait = n.config.pulse()
			}
		}
		if n.settled(batch, view, wait) {
			break
		}
	}
	return nil
}

// settled waits until it is time for another attempt, or there is no need of one.
func (n *Node) settled(batch *fsm.Batch, view *leaderView, wait time.Duration) bool {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-batch.Applied:
		n.writes.attempts.clear()
		return true
	case <-timer.C:
	case <-view.ctx.Done():
	}
	awaited := func(s *fsm.Submission) bool { return !s.Withdrawn() && !s.Repeatable }
	if slices.ContainsFunc(batch.Submissions, awaited) || !slices.ContainsFunc(batch.Submissions, (*fsm.Submission).Withdrawn) {
		return false
	}
	// Its clients have been told that the outcome is uncertain. Better not to
	// apply it long after; the next batch fences it off.
	n.requeue(batch.Submissions)
	return true
}

func (n *Node) requeue(submissions []*fsm.Submission) {
	var open []*fsm.Submission
	for _, s := range submissions {
		if s.MarkUnsent() {
			open = append(open, s)
		}
	}
	n.writes.putBack(open)
}

// sendBatch returns nil once the batch is committed.
func (n *Node) sendBatch(view *leaderView, batch *fsm.Batch) error {
	switch view.ID {
	case "":
		return errNotLeader
	case n.id:
		t, err := n.serving()
		if err == nil {
			_, err = t.proposeBatch(batch.Proposal(), n.id)
		}
		return err
	}
	reply, err := n.network.Call(view.ctx, view.Node, peer.Propose, batch.Bytes())
	if err != nil {
		return err
	}
	r := wire.NewReader(reply)
	term, index := r.Uint(), r.Uint()
	if r.Close() == nil {
		n.transport.LearnCommit(term, index)
	}
	return r.Close()
}

func (n *Node) answerPropose(req peer.Request) ([]byte, error) {
	t, err := n.serving()
	if err != nil {
		return nil, err
	}
	if t.cutOff(req.From) { // it would never learn the outcome
		return nil, errCutOff
	}
	t.heardFrom(req.From)
	n.transport.Hurry(req.From)
	index, err := t.proposeBatch(req.Payload, req.From)
	// The term is read after the commit, as it may have been a later one's.
	return wire.AppendUints(nil, n.raft.CurrentTerm(), index), err
}

func (t *term) proposeBatch(p fsm.Proposal, from string) (index uint64, err error) {
	if err := t.checkBatch(p, from); err != nil {
		return 0, err
	}
	return t.propose(p)
}

// hadNoEffect reports whether a call to the leader failed before it did anything.
func hadNoEffect(err error) bool {
	return errors.Is(err, peer.ErrNotSent) || isOrReports(err, errNotLeader) || isOrReports(err, errCutOff)
}
