package group

import (
	"errors"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

var errStalled = errors.New("the node's disk is stalled")

// handle answers a call from another node.
func (g *Group) handle(req peer.Request) ([]byte, error) {
	<-g.witness.greeted
	switch req.Method {
	case peer.Complain:
		return nil, g.answerComplaint(req.From)
	case peer.Confirm:
		return g.answerConfirm()
	case peer.Propose:
		return g.Writes.answer(req)
	case peer.Read:
		return g.Reads.answer(req)
	case peer.Introduce:
		if g.joiner != nil {
			return peer.JSON(req.Payload, g.joiner.AnswerIntroduce)
		}
	case peer.Survey:
		return peer.JSON(req.Payload, func(v survey.Verdict) (survey.Report, error) { return g.report(v), nil })
	case peer.Join:
		return peer.JSON(req.Payload, func(j membership.JoinRequest) (membership.JoinReply, error) { return g.Admin.AnswerJoin(req.From, j) })
	case peer.Administer:
		return peer.JSON(req.Payload, g.Admin.AnswerOrder)
	case peer.OrderState:
		return nil, g.healer.AnswerOrder(req.From)
	case peer.DeliverState:
		return nil, g.healer.AnswerDelivery(req)
	case peer.Copies:
		return peer.JSON(req.Payload, g.answerCopies)
	}
	return g.replica.Transport.Handle(req)
}

// makeRoomFor runs before a call's payload is read, and may wait for the host's quota.
func (g *Group) makeRoomFor(method peer.Method, bytes int) (release func(), err error) {
	// An append never waits. Only a leader sends them, one at a time.
	if method == peer.Propose || method == peer.Read {
		release, err = g.host.Intake.Admit(g.replica.Ctx, bytes)
	}
	if method == peer.Propose || method == peer.AppendEntries {
		g.store.Log.Expect(bytes)
	}
	return release, err
}

// answerConfirm tells a leader this node's term, by which it confirms a read index.
func (g *Group) answerConfirm() ([]byte, error) {
	if g.host.Disk.Stalled() {
		return nil, errStalled
	}
	return wire.AppendUints(nil, g.replica.Raft.CurrentTerm()), nil
}

// complainTo tells the leader, another node, that it does not serve this one.
func (g *Group) complainTo(view *consensus.View) {
	g.workers.Go(func() { _, _ = g.link.Call(view.Ctx, view.Node, peer.Complain, nil) }) // repeated while the cause lasts
}

func (g *Group) answerComplaint(from string) error {
	t, err := g.leadership.serving()
	if err == nil {
		t.fitness.NoteComplaint(from)
	}
	return err
}
