package group

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// Shards divide the clients among them, and a batch costs its syncs and messages however small it
// is. So after a batch of at least minLingerClients, a shard gives most of these the time to send
// their next command: as long as the batch took, up to maxLinger. They would otherwise just
// miss the next batch, and take turns with those that are waiting.
const (
	minLingerClients = 4
	maxLinger        = 2 * time.Millisecond
)

var errRepliesLost = errors.New("UNCERTAIN the command may have been applied, but this node caught up by snapshot and has no reply")

// Uncertain reports whether the request that failed with err may have had effects.
func Uncertain(err error) bool {
	return errors.Is(err, quorum.ErrUncertain) || errors.Is(err, errRepliesLost)
}

// route is what writes and reads both need to reach the leader, be it this node or another.
type route struct {
	replica    *consensus.Replica
	leadership *leadership
	link       *peer.Link
	fsm        *fsm.FSM
	// refusal returns an error while this node's data is known to be wrong.
	refusal func() error
}

// Writer takes this node's writes to the leader in batches, one at a time. On the
// leader, it also proposes the batches of the other nodes.
//
// The FSM applies a batch only once, by its sequence number. So the open batch can be
// sent to one leader after another, until this node sees it applied.
type Writer struct {
	route
	queue   *queue
	lingers bool // after a batch of many clients
	pulse   time.Duration
	spawn   func(func())
	meters  *Meters
	logger  *slog.Logger
}

// Write runs the request's unanswered operations from the log, exactly once. On
// error, its text is the reply to give to those that are still unanswered.
func (w *Writer) Write(req *fsm.Request, arrival time.Time) error {
	for {
		if err := w.WriteTurn(req, arrival); err != nil || req.Answered() {
			return err
		}
	}
}

// WriteTurn is Write for one log entry, which leaves the rest of a slow request unanswered
// and unapplied. On error it has answered none.
func (w *Writer) WriteTurn(req *fsm.Request, arrival time.Time) error {
	if err := w.refusal(); err != nil {
		return err
	}
	err := w.queue.submit(req.Submit(true), arrival)
	if errors.Is(err, fsm.ErrRepliesLost) {
		return errRepliesLost
	}
	return err
}

// Post queues a request that nobody waits for and that is harmless to repeat. It
// is applied before any later Write, however long the quorum is away.
func (w *Writer) Post(req *fsm.Request) {
	s := req.Submit(true)
	s.Repeatable = true
	w.queue.add(s)
}

// run sends batches until the group stops. On a local network, sending the next while the
// last is applied is no faster, since the sync takes most of a batch's time.
func (w *Writer) run() {
	for {
		submissions, view := w.queue.nextBatch()
		if submissions == nil {
			return
		}
		submissions = slices.DeleteFunc(submissions, func(s *fsm.Submission) bool { return !s.MarkSent() })
		clients, began := len(submissions), time.Now()
		for len(submissions) > 0 {
			w.meters.countBatch(submissions)
			submissions = w.commit(w.fsm.NewBatch(submissions), view)
		}
		if w.lingers && clients >= minLingerClients {
			w.queue.linger(clients*9/10, min(time.Since(began), maxLinger))
		}
	}
}

// commit sends a batch to one leader after another until it is applied here, is
// refused, is known not to have reached any log, or has nobody waiting for it.
// It returns the submissions that must make up the next batch, if any.
func (w *Writer) commit(batch *fsm.Batch, view *consensus.View) []*fsm.Submission {
	attempts := w.queue.attempts
	for inDoubt := false; w.replica.Ctx.Err() == nil; view = w.replica.Leader() {
		outcome := make(chan error, 1)
		w.spawn(func() { outcome <- w.send(view, batch) })
		wait := timing.RetryPause
		select {
		case <-batch.Applied:
			attempts.Clear()
			return nil
		case err := <-outcome:
			if refused(err) {
				attempts.Clear()
				return w.failBatch(batch, err, inDoubt)
			}
			attempts.Note(view, err)
			switch {
			case err == nil:
				// Committed. Should it never get here, sending it again is harmless.
				inDoubt, wait = true, time.Hour
			case !consensus.HadNoEffect(err):
				inDoubt = true
			case !inDoubt:
				w.requeue(batch.Submissions)
				timing.Pause(view.Ctx, timing.RetryPause)
				return nil
			case view.ID == "":
				wait = w.pulse
			}
		}
		retry := w.awaitRetry(batch, view, wait)
		if !retry {
			break
		}
	}
	return nil
}

// awaitRetry waits until it is time for another attempt, and reports whether one is needed.
func (w *Writer) awaitRetry(batch *fsm.Batch, view *consensus.View, wait time.Duration) bool {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-batch.Applied:
		w.queue.attempts.Clear()
		return false
	case <-timer.C:
	case <-view.Ctx.Done():
	}
	awaited := func(s *fsm.Submission) bool { return !s.Withdrawn() && !s.Repeatable }
	if slices.ContainsFunc(batch.Submissions, awaited) || !slices.ContainsFunc(batch.Submissions, (*fsm.Submission).Withdrawn) {
		return true
	}
	// Its clients have been told that the outcome is uncertain. Better not to
	// apply it long after; the next batch fences it off.
	w.requeue(batch.Submissions)
	return false
}

// requeue returns to the queue those submissions that are still wanted.
func (w *Writer) requeue(submissions []*fsm.Submission) {
	var open []*fsm.Submission
	for _, s := range submissions {
		wanted := s.MarkUnsent()
		if wanted {
			open = append(open, s)
		}
	}
	w.queue.putBack(open)
}

// send makes one attempt on the leader of view, and returns nil once the batch is committed.
func (w *Writer) send(view *consensus.View, batch *fsm.Batch) error {
	switch view.ID {
	case "":
		return consensus.ErrNotLeader
	case w.replica.ID:
		t, err := w.leadership.serving()
		if err == nil {
			_, err = t.proposeBatch(batch.Proposal(), w.replica.ID)
		}
		return err
	}
	reply, err := w.link.Call(view.Ctx, view.Node, peer.Propose, batch.Bytes())
	if err != nil {
		return err
	}
	r := wire.NewReader(reply)
	term, index := r.Uint(), r.Uint()
	if err := r.Close(); err != nil {
		return err
	}
	w.replica.Transport.LearnCommit(term, index)
	return nil
}

// answer is the leader's side of another node's send.
func (w *Writer) answer(req peer.Request) ([]byte, error) {
	t, err := w.leadership.serving()
	if err != nil {
		return nil, err
	}
	if t.CutOff(req.From) { // it would never learn the outcome
		return nil, consensus.ErrCutOff
	}
	t.HeardFrom(req.From)
	w.replica.Transport.Hurry(req.From)
	index, err := t.proposeBatch(req.Payload, req.From)
	// The term is read after the commit, as it may have been a later one's.
	return wire.AppendUints(nil, w.replica.Raft.CurrentTerm(), index), err
}

func (t *term) proposeBatch(p fsm.Proposal, from string) (index uint64, err error) {
	if err := t.checkBatch(p, from); err != nil {
		return 0, err
	}
	return t.propose(p)
}
