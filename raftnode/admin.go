package raftnode

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// maxLeadersAsked bounds an order. Removing the leader moves leadership, so two such
// orders could pass it back and forth for ever.
const maxLeadersAsked = 5

// adminRequest is an operator's order to the leader.
type adminRequest struct {
	Action string `json:"action"`
	Name   string `json:"name"`
}

// RemoveMember removes a node from the cluster, unless that would lose the quorum.
func (n *Node) RemoveMember(name string) error { return n.administer(adminRequest{"remove", name}) }

// PromoteMember gives a non-voter that has caught up a vote.
func (n *Node) PromoteMember(name string) error { return n.administer(adminRequest{"promote", name}) }

// TransferLeadership makes the named voter the leader, or any other if name is "".
func (n *Node) TransferLeadership(name string) error {
	return n.administer(adminRequest{"transfer", name})
}

func (n *Node) administer(req adminRequest) error {
	termsAsked := map[uint64]bool{}
	for arrival := time.Now(); !n.Overdue(arrival); {
		view, err := n.leader.Load(), errNotLeader
		if view.ID != "" {
			termsAsked[view.term] = true
		}
		if len(termsAsked) > maxLeadersAsked {
			return errors.New("the leader keeps changing, so the change was not made: try again")
		}
		if view.ID == n.id {
			_, err = n.answerAdmin(req)
		} else if view.ID != "" {
			// Not the view's context: a transfer ends that by succeeding.
			err = n.network.CallJSON(n.ctx, view.Node, peer.Administer, req, new(struct{}))
			if err != nil && !hadNoEffect(err) && !errors.As(err, new(peer.Refusal)) {
				return fmt.Errorf("the leader, %s, did not answer, so the change may or may not take effect: %w", nameOf(view.ID), err)
			}
		}
		if !hadNoEffect(err) {
			return err
		}
		pause(view.ctx, 4*retryPause)
	}
	return ErrUnavailable
}

func (n *Node) answerAdmin(req adminRequest) (done struct{}, err error) {
	t, err := n.serving()
	if err != nil {
		return done, err
	}
	if t.fitness.flow.Load().obstructed() {
		return done, ErrUnavailable
	}
	return inTurn(t, func() (struct{}, error) { return done, t.obey(req) })
}

// inTurn runs a change of members or of leader once the earlier ones are over and this
// node is known to lead. It gives up as a command does: while the disk is stalled, Raft
// cannot even end the term.
func inTurn[T any](t *term, change func() (T, error)) (reply T, err error) {
	type outcome struct {
		reply T
		err   error
	}
	var abandoned atomic.Bool
	defer abandoned.Store(true)
	done := make(chan outcome, 1)
	t.workers.Go(func() {
		t.membersMu.Lock()
		defer t.membersMu.Unlock()
		o := outcome{err: t.confirm("")}
		if o.err == nil && !abandoned.Load() {
			o.reply, o.err = change()
		}
		done <- o
	})
	if o, ok := await(t.Node, time.Now(), done); ok {
		return o.reply, o.err
	}
	return reply, errors.New("the leader has lost its quorum, so the change may or may not take effect")
}

func (t *term) obey(req adminRequest) error {
	members := t.members()
	i := slices.IndexFunc(members, func(s raft.Server) bool { return nameOf(s.ID) == req.Name })
	switch {
	case req.Action == "transfer" && req.Name == "":
		return t.handOver("")
	case i < 0:
		return fmt.Errorf("no member is called %.64q", req.Name)
	case req.Action == "transfer" && t.isSelf(members[i]):
		return nil
	case req.Action == "transfer":
		return t.handOver(req.Name)
	case req.Action == "promote":
		return t.promoteIfFit(members[i])
	case req.Action != "remove":
		return fmt.Errorf("unknown action %.64q", req.Action)
	}
	reports := t.survey(nil)
	if !t.isSelf(members[i]) {
		return t.remove(members[i], reports)
	}
	// The successor removes this node, when the caller asks again.
	if err := checkRemoval(members, members[i], reports); err != nil {
		return err
	}
	if err := t.handOver(""); err != nil {
		return err
	}
	return errNotLeader
}

func (t *term) promoteIfFit(s raft.Server) error {
	switch r, reachable := t.survey(nil)[string(s.ID)]; {
	case s.Suffrage == raft.Voter:
		return nil
	case !reachable:
		return fmt.Errorf("%s is unreachable: with a vote, it would count against the quorum", nameOf(s.ID))
	case r.AppliedIndex == 0 || r.AppliedIndex+maxLag < t.fsm.Applied():
		return fmt.Errorf("%s has not caught up: it has applied entry %d of %d", nameOf(s.ID), r.AppliedIndex, t.fsm.Applied())
	}
	return t.promote(s)
}

func (t *term) promote(s raft.Server) error {
	t.logger.Info("promoting a member to voter", "name", nameOf(s.ID))
	return t.changeMember(t.raft.AddVoter, s.ID, s.Address)
}

// changeMember commits the change that Raft's AddVoter or AddNonvoter makes.
func (t *term) changeMember(add func(raft.ServerID, raft.ServerAddress, uint64, time.Duration) raft.IndexFuture, id raft.ServerID, addr raft.ServerAddress) error {
	_, err := t.replicate(func() raft.IndexFuture { return add(id, addr, 0, t.config.peerSilence()) })
	return err
}

func checkRemoval(members []raft.Server, gone raft.Server, reports map[string]report) error {
	rest := slices.DeleteFunc(slices.Clone(members), func(s raft.Server) bool { return s.ID == gone.ID })
	if !transport.Majority(rest, func(id string) bool { return reports[id].ID != "" }) {
		return fmt.Errorf("removing %s would lose the quorum: too few of the other voters are reachable", nameOf(gone.ID))
	}
	return nil
}

func (t *term) remove(s raft.Server, reports map[string]report) error {
	if err := checkRemoval(t.members(), s, reports); err != nil {
		return err
	}
	t.logger.Info("removing a member", "id", s.ID)
	_, err := t.replicate(func() raft.IndexFuture { return t.raft.RemoveServer(s.ID, 0, t.config.peerSilence()) })
	if err != nil {
		return fmt.Errorf("the removal of %s may or may not take effect: %w", nameOf(s.ID), err)
	}
	return nil
}
