package raftnode

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// ReadMode says which replica answers a read.
type ReadMode int

// The read modes. All but Stale are linearizable.
const (
	FromLeader ReadMode = iota
	FromHere            // this replica, once it has caught up with the leader
	Stale               // this replica, as it is
)

// readPoint is what a quorum check yields: any state that includes index, looked
// at as of now, is recent enough for the reads that arrived before it.
type readPoint struct {
	index uint64
	now   int64
}

type readQueue struct {
	queue
	// The point of the last round. It serves the rounds before it as well.
	point atomic.Pointer[readPoint]
}

// Read answers at least one more of the request's operations, writing to the log
// only if one of them needs that. Errors are as for WriteTurn.
func (n *Node) Read(req *fsm.Request, mode ReadMode, arrival time.Time) error {
	if err := n.audit.refusal(); err != nil {
		return err
	}
	var now int64
	if mode != Stale {
		forward := mode == FromLeader && n.leader.Load().ID != n.id
		if err := n.submit(&n.reads.queue, req.Submit(forward), arrival); err != nil || forward && req.Answered() {
			return err
		}
		point := n.reads.point.Load()
		if err := n.awaitApplied(point.index, arrival); err != nil {
			return err
		}
		now = point.now
	}
	if needsLog := n.fsm.Read(req, now); needsLog {
		return n.WriteTurn(req, arrival)
	}
	return nil
}

// CatchUp returns once this replica holds every write acknowledged before the call.
func (n *Node) CatchUp(arrival time.Time) error {
	if err := n.submit(&n.reads.queue, new(fsm.Request).Submit(false), arrival); err != nil {
		return err
	}
	return n.awaitApplied(n.reads.point.Load().index, arrival)
}

// Backup returns a view with every write acknowledged before the call.
func (n *Node) Backup(arrival time.Time) (*fsm.View, error) {
	if err := n.audit.refusal(); err != nil {
		return nil, err
	}
	if err := n.CatchUp(arrival); err != nil {
		return nil, err
	}
	return n.fsm.Freeze(), nil
}

func (n *Node) awaitApplied(index uint64, arrival time.Time) error {
	for n.fsm.Applied() < index {
		if advanced := n.fsm.Advanced(); n.fsm.Applied() < index {
			if _, ok := await(n, arrival, advanced); !ok {
				return ErrUnavailable
			}
		}
	}
	return nil
}

func (n *Node) sendReads() {
	for {
		submissions, view := n.nextBatch(&n.reads.queue)
		if submissions == nil {
			return
		}
		point, answers, err := n.readRound(view, submissions)
		n.reads.attempts.note(view, err)
		if err != nil {
			n.reads.putBack(submissions)
			pause(view.ctx, retryPause)
			continue
		}
		n.reads.point.Store(&point)
		n.fsm.FinishReads(submissions, answers)
	}
}

// readRound gets a read point from the leader, which also answers what it can of
// the submissions, if it is another node.
func (n *Node) readRound(view *leaderView, submissions []*fsm.Submission) (point readPoint, answers []byte, err error) {
	switch view.ID {
	case "":
		return point, nil, errNotLeader
	case n.id:
		t, err := n.serving()
		if err == nil {
			point, err = t.readPoint("")
		}
		return point, nil, err
	}
	// Our term, read after the reads arrived, counts towards the leader's quorum.
	request := wire.AppendUints(nil, n.raft.CurrentTerm())
	if slices.ContainsFunc(submissions, func(s *fsm.Submission) bool { return s.Size() > 0 }) {
		request = fsm.ForwardReads(request, submissions)
	}
	reply, err := n.network.Call(view.ctx, view.Node, peer.Read, request)
	if err != nil {
		return point, nil, err
	}
	r := wire.NewReader(reply)
	term := r.Uint()
	point, answers = readPoint{r.Uint(), int64(r.Uint())}, r.Rest()
	if r.Close() == nil {
		n.transport.LearnCommit(term, point.index)
	}
	return point, answers, r.Close()
}

// readPoint notes the commit index and confirms that it was the cluster's.
func (t *term) readPoint(witness string) (readPoint, error) {
	point := readPoint{t.raft.CommitIndex(), t.clock.now()}
	return point, t.confirm(witness)
}

func (n *Node) answerRead(req peer.Request) ([]byte, error) {
	t, err := n.serving()
	if err != nil {
		return nil, err
	}
	r, witness := wire.NewReader(req.Payload), ""
	if r.Uint() == t.number {
		witness = req.From
	}
	if !r.More() && t.cutOff(req.From) { // it would wait for the point in vain
		return nil, errCutOff
	}
	t.heardFrom(req.From)
	n.transport.Hurry(req.From)
	point, err := t.readPoint(witness)
	if err != nil {
		return nil, err
	}
	var answers []byte
	if r.More() && n.audit.refusal() == nil {
		if err := n.awaitApplied(point.index, time.Now()); err != nil {
			return nil, err
		}
		// What the follower reads itself must not be older than these answers.
		if answers, point.index, err = n.fsm.AnswerReads(r.Rest(), point.now); err != nil {
			return nil, err
		}
	}
	return append(wire.AppendUints(nil, n.raft.CurrentTerm(), point.index, uint64(point.now)), answers...), nil
}
