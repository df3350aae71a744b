package raftnode

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

const (
	// maxLag is how many entries a node may be behind and count as caught up.
	maxLag    = 1024
	joinPause = 50 * time.Millisecond
)

var errRemoved = errors.New("this node was removed from the cluster. To join again, start it with an empty data directory")

type joinRequest struct {
	Addr    string `json:"addr"`
	Applied uint64 `json:"applied"`
	// Joined says that the node has been a member. If it is none now, it was removed.
	Joined   bool `json:"joined"`
	NonVoter bool `json:"non_voter"`
}

type joinReply struct {
	Leader  string `json:"leader,omitempty"` // where to ask instead
	Removed bool   `json:"removed,omitempty"`
	Member  bool   `json:"member,omitempty"`
}

// keepMembership finds the cluster, and then sees to it that this node is a member
// under its present address.
func (n *Node) keepMembership() {
	for n.store.Identity().Cluster == "" {
		if n.findCluster(); n.store.Identity().Cluster == "" && !pause(n.ctx, joinPause) {
			return
		}
	}
	if members := n.members(); len(members) == 1 && n.isSelf(members[0]) && n.raft.State() == raft.Follower {
		_, _ = n.transport.Campaign() // else it happens after the election timeout
	}
	found := time.Now()
	for wait := joinPause; pause(n.ctx, wait); {
		wait = joinPause
		listed := slices.ContainsFunc(n.members(), func(s raft.Server) bool {
			return n.isSelf(s) && string(s.Address) == n.config.PeerAddr && (s.Suffrage == raft.Voter || n.config.NonVoter)
		})
		joined := n.store.Identity().Joined
		if joined && (listed || n.leader.Load().ID == "") {
			wait = 4 * n.config.pulse()
		}
		if n.leader.Load().ID == "" && n.clock.elapsed() > n.config.pulse().Milliseconds() {
			n.findMovedMembers()
		}
		// A removed node may not be told. A new one gives the first election its time.
		lost := n.leader.Load().ID == "" && (joined || time.Since(found) > 4*n.config.pulse())
		switch {
		case !listed || lost:
			n.askToJoin()
		case !joined && n.fsm.Applied() > 0:
			n.updateIdentity(func(id *store.Identity) { id.Joined = true })
		}
	}
}

// askToJoin tries every address it knows until the leader has answered.
func (n *Node) askToJoin() {
	identity := n.store.Identity()
	request := joinRequest{n.config.PeerAddr, n.fsm.Applied(), identity.Joined || identity.Founders != nil, n.config.NonVoter}
	n.visit(append([]string{n.leader.Load().Addr}, n.knownAddrs()...), func(addr string) (more []string, done bool) {
		var reply joinReply
		var err error
		if n.leader.Load().ID == n.id {
			reply, err = n.answerJoin(n.id, request)
		} else {
			err = n.network.CallJSON(n.ctx, peer.Node{Addr: addr}, peer.Join, request, &reply)
		}
		var refusal peer.Refusal
		switch {
		case errors.As(err, &refusal) && string(refusal) != errNotLeader.Error():
			n.logger.Warn("cannot join the cluster", "addr", addr, "reason", refusal)
		case reply.Removed && err == nil:
			n.fail(errRemoved)
		case reply.Member && request.Applied > 0 && !identity.Joined:
			n.updateIdentity(func(id *store.Identity) { id.Joined = true })
		}
		return []string{reply.Leader}, err == nil && reply.Leader == ""
	})
}

// answerJoin takes a node one step towards being a voter: it is added without a
// vote, and promoted once it has caught up.
func (n *Node) answerJoin(id string, req joinRequest) (joinReply, error) {
	t, err := n.serving()
	if err != nil {
		if view := n.leader.Load(); view.ID != "" && view.ID != n.id {
			return joinReply{Leader: view.Addr}, nil
		}
		return joinReply{}, err
	}
	return inTurn(t, func() (joinReply, error) { return t.advanceJoiner(id, req) })
}

func (t *term) advanceJoiner(id string, req joinRequest) (reply joinReply, err error) {
	members := t.members()
	joiner := raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(req.Addr)}
	i := slices.IndexFunc(members, func(s raft.Server) bool { return s.ID == joiner.ID })
	switch {
	case i < 0 && req.Joined:
		// Only a committed removal is final.
		_, err := t.propose(fsm.Tick())
		return joinReply{Removed: err == nil}, err
	case i < 0 || members[i].Address != joiner.Address:
		err = t.admit(joiner, members)
	case members[i].Suffrage != raft.Voter && req.Joined && !req.NonVoter && req.Applied+maxLag >= t.fsm.Applied():
		err = t.promote(joiner)
	}
	return joinReply{Member: i >= 0}, err
}

// admit adds a node, or changes its address. A member with its name is
// the same node before it lost its disk, and is removed.
func (t *term) admit(joiner raft.Server, members []raft.Server) error {
	if err := checkName(nameOf(joiner.ID)); err != nil {
		return err
	}
	reports := t.gather(t.ctx, append(slices.Clone(members), joiner), verdict{}, t.config.peerSilence(), nil)
	if _, ok := reports[string(joiner.ID)]; !ok {
		return fmt.Errorf("the leader cannot reach it at %q: check --advertise-peer-addr", joiner.Address)
	}
	if runs := reports[string(joiner.ID)].MaxFeatureLevel; runs < t.FeatureLevel() { // raised since the handshake
		return fmt.Errorf("the cluster is at feature level %d, and it runs only up to level %d", t.FeatureLevel(), runs)
	}
	isNew := !slices.ContainsFunc(members, func(s raft.Server) bool { return s.ID == joiner.ID })
	if err := t.fsm.CheckFits(reports[string(joiner.ID)].MemoryLimit); err != nil && isNew {
		return err
	}
	others := 0
	for _, s := range members {
		r, alive := reports[string(s.ID)]
		switch {
		case s.ID == joiner.ID:
		case nameOf(s.ID) != nameOf(joiner.ID) && s.Address != joiner.Address:
			others++
		case alive && nameOf(s.ID) != nameOf(joiner.ID) && r.PeerAddr != string(s.Address):
			// Nodes have swapped addresses, and Raft allows none twice. This one
			// is reached without it, and will ask for its own.
			if err := t.changeMember(t.raft.AddNonvoter, s.ID, raft.ServerAddress("moved/"+s.ID)); err != nil {
				return err
			}
		case alive:
			return fmt.Errorf("its name or address is taken by %s at %s, which is running", nameOf(s.ID), s.Address)
		case nameOf(s.ID) != nameOf(joiner.ID):
			return fmt.Errorf("its address is still that of %s: remove that member first", nameOf(s.ID))
		default:
			if err := t.remove(s, reports); err != nil {
				return err
			}
		}
	}
	if others >= maxMembers {
		return fmt.Errorf("a cluster has at most %d members", maxMembers)
	}
	t.logger.Info("adding a member, or its new address", "name", nameOf(joiner.ID), "addr", joiner.Address)
	// For a node that is already a voter this changes only the address.
	return t.changeMember(t.raft.AddNonvoter, joiner.ID, joiner.Address)
}
