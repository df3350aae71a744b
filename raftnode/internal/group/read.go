package group

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// ReadMode says which replica answers a read.
type ReadMode int

// The read modes. All but Stale are linearizable.
const (
	FromLeader ReadMode = iota
	FromHere            // this replica, once it has caught up with the leader
	Stale               // this replica, as it is
)

// readIndex is a commit index that a quorum has confirmed, and the leader's time. Any
// state that includes index, looked at as of now, is recent enough for the reads that
// arrived before it was asked for.
type readIndex struct {
	index uint64
	now   int64
}

// Reader makes reads linearizable without writing to the log. It asks the leader for
// one read index for all the reads that wait, one round at a time. On the leader, it
// also answers the rounds of the other nodes.
type Reader struct {
	route
	queue  *queue
	quorum *quorum.Watch
	writes *Writer
	// latest is that of the last round. It serves the rounds before it as well.
	latest atomic.Pointer[readIndex]
}

// Read answers at least one more of the request's operations, writing to the log
// only if one of them needs that. Errors are as for Writer.WriteTurn.
func (r *Reader) Read(req *fsm.Request, mode ReadMode, arrival time.Time) error {
	if err := r.refusal(); err != nil {
		return err
	}
	var now int64
	if mode != Stale {
		forward := mode == FromLeader && r.replica.Leader().ID != r.replica.ID
		if err := r.queue.submit(req.Submit(forward), arrival); err != nil || forward && req.Answered() {
			return err
		}
		at := r.latest.Load()
		if err := r.awaitApplied(at.index, arrival); err != nil {
			return err
		}
		now = at.now
	}
	needsLog := r.fsm.Read(req, now)
	if needsLog {
		return r.writes.WriteTurn(req, arrival)
	}
	return nil
}

// CatchUp returns once this replica holds every write acknowledged before the call.
func (r *Reader) CatchUp(arrival time.Time) error {
	if err := r.queue.submit(new(fsm.Request).Submit(false), arrival); err != nil {
		return err
	}
	return r.awaitApplied(r.latest.Load().index, arrival)
}

// Backup returns a view with every write acknowledged before the call.
func (r *Reader) Backup(arrival time.Time) (*fsm.View, error) {
	if err := r.refusal(); err != nil {
		return nil, err
	}
	if err := r.CatchUp(arrival); err != nil {
		return nil, err
	}
	return r.fsm.Freeze(), nil
}

func (r *Reader) awaitApplied(index uint64, arrival time.Time) error {
	for r.fsm.Applied() < index {
		advanced := r.fsm.Advanced()
		if r.fsm.Applied() >= index { // it got there before the channel was taken
			break
		}
		_, ok := quorum.Await(r.quorum, arrival, advanced)
		if !ok {
			return quorum.ErrUnavailable
		}
	}
	return nil
}

// run makes rounds until the group stops.
func (r *Reader) run() {
	for {
		submissions, view := r.queue.nextBatch()
		if submissions == nil {
			return
		}
		at, answers, err := r.round(view, submissions)
		r.queue.attempts.Note(view, err)
		if err != nil {
			r.queue.putBack(submissions)
			timing.Pause(view.Ctx, timing.RetryPause)
			continue
		}
		r.latest.Store(&at)
		r.fsm.FinishReads(submissions, answers)
	}
}

// round gets a read index from the leader, which also answers what it can of
// the submissions, if it is another node.
func (r *Reader) round(view *consensus.View, submissions []*fsm.Submission) (at readIndex, answers []byte, err error) {
	switch view.ID {
	case "":
		return at, nil, consensus.ErrNotLeader
	case r.replica.ID:
		t, err := r.leadership.serving()
		if err == nil {
			at, err = t.readIndex("")
		}
		return at, nil, err
	}
	// Our term, read after the reads arrived, counts towards the leader's quorum.
	request := wire.AppendUints(nil, r.replica.Raft.CurrentTerm())
	if slices.ContainsFunc(submissions, func(s *fsm.Submission) bool { return s.Size() > 0 }) {
		request = fsm.ForwardReads(request, submissions)
	}
	reply, err := r.link.Call(view.Ctx, view.Node, peer.Read, request)
	if err != nil {
		return at, nil, err
	}
	in := wire.NewReader(reply)
	term := in.Uint()
	at, answers = readIndex{in.Uint(), int64(in.Uint())}, in.Rest()
	err = in.Close()
	if err == nil {
		r.replica.Transport.LearnCommit(term, at.index)
	}
	return at, answers, err
}

// readIndex notes the commit index and confirms that it was the group's. asker, unless
// empty, is a follower that was in this term after its reads had arrived.
func (t *term) readIndex(asker string) (readIndex, error) {
	at := readIndex{t.Replica.Raft.CommitIndex(), t.clock.Now()}
	return at, t.confirmations.confirm(asker)
}

// answer is the leader's side of another node's round.
func (r *Reader) answer(req peer.Request) ([]byte, error) {
	t, err := r.leadership.serving()
	if err != nil {
		return nil, err
	}
	in, asker := wire.NewReader(req.Payload), ""
	theirTerm := in.Uint()
	if theirTerm == t.Number {
		asker = req.From
	}
	if !in.More() && t.CutOff(req.From) { // it would wait for the index in vain
		return nil, consensus.ErrCutOff
	}
	t.HeardFrom(req.From)
	r.replica.Transport.Hurry(req.From)
	at, err := t.readIndex(asker)
	if err != nil {
		return nil, err
	}
	var answers []byte
	if in.More() && r.refusal() == nil {
		if err := r.awaitApplied(at.index, time.Now()); err != nil {
			return nil, err
		}
		// The index rises, since what the follower reads itself must not be older than these answers.
		answers, at.index, err = r.fsm.AnswerReads(in.Rest(), at.now)
		if err != nil {
			return nil, err
		}
	}
	return append(wire.AppendUints(nil, r.replica.Raft.CurrentTerm(), at.index, uint64(at.now)), answers...), nil
}
