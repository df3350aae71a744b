package membership

import (
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// JoinRequest asks the leader to list the caller as a member at Addr.
type JoinRequest struct {
	Addr    string `json:"addr"`
	Applied uint64 `json:"applied"`
	// Joined says that the node has been a member. If it is none now, it was removed.
	Joined   bool `json:"joined"`
	NonVoter bool `json:"non_voter"`
}

// JoinReply answers a JoinRequest.
type JoinReply struct {
	Leader  string `json:"leader,omitempty"` // where to ask instead
	Removed bool   `json:"removed,omitempty"`
	Member  bool   `json:"member,omitempty"`
}

// AnswerJoin takes a node one step towards being a voter: it is added without a
// vote, and promoted once it has caught up.
func (a *Admin) AnswerJoin(id string, req JoinRequest) (JoinReply, error) {
	leader, err := a.Serving()
	if err != nil {
		if view := a.Replica.Leader(); view.ID != "" && view.ID != a.Replica.ID {
			return JoinReply{Leader: view.Addr}, nil
		}
		return JoinReply{}, err
	}
	return inTurn(a, leader, func() (JoinReply, error) { return a.advanceJoiner(leader, id, req) })
}

func (a *Admin) advanceJoiner(leader Leader, id string, req JoinRequest) (reply JoinReply, err error) {
	members := a.Replica.Members()
	joiner := raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(req.Addr)}
	i := roster.Index(members, id)
	switch {
	case i < 0 && req.Joined:
		// Only a committed removal is final, and a later entry commits it.
		_, err := leader.Commit(fsm.Tick())
		return JoinReply{Removed: err == nil}, err
	case i < 0 || members[i].Address != joiner.Address:
		err = a.admit(leader, joiner, members)
	case members[i].Suffrage != raft.Voter && req.Joined && !req.NonVoter && req.Applied+roster.MaxLag >= a.FSM.Applied():
		err = a.promoteJoiner(leader, joiner)
	}
	return JoinReply{Member: i >= 0}, err
}

// admit adds a node, or changes its address.
func (a *Admin) admit(leader Leader, joiner raft.Server, members []raft.Server) error {
	if err := roster.CheckName(roster.NameOf(joiner.ID)); err != nil {
		return err
	}
	reports := a.Gather(leader.Context(), append(slices.Clone(members), joiner), survey.Verdict{}, a.Timeouts.PeerSilence(), nil)
	report, reachable := reports[string(joiner.ID)]
	if !reachable {
		return fmt.Errorf("the leader cannot reach it at %q: check --advertise-peer-addr", joiner.Address)
	}
	if report.MaxFeatureLevel < a.Level() { // raised since the handshake
		return fmt.Errorf("the cluster is at feature level %d, and it runs only up to level %d", a.Level(), report.MaxFeatureLevel)
	}
	isNew := roster.Index(members, string(joiner.ID)) < 0
	if err := a.checkFits(report.MemoryLimit); err != nil && isNew {
		return err
	}
	others := 0
	for _, s := range members {
		switch {
		case s.ID == joiner.ID:
		case roster.NameOf(s.ID) != roster.NameOf(joiner.ID) && s.Address != joiner.Address:
			others++
		default:
			if err := a.displace(leader, s, joiner, reports); err != nil {
				return err
			}
		}
	}
	if others >= roster.MaxMembers {
		return fmt.Errorf("a cluster has at most %d members", roster.MaxMembers)
	}
	a.Logger.Info("adding a member, or its new address", "name", roster.NameOf(joiner.ID), "addr", joiner.Address)
	return a.setAddress(leader, joiner.ID, joiner.Address)
}

// displace takes from member s the name or address that joiner wants, or says why not.
func (a *Admin) displace(leader Leader, s, joiner raft.Server, reports survey.Reports) error {
	r, alive := reports[string(s.ID)]
	name := roster.NameOf(s.ID)
	sameName := name == roster.NameOf(joiner.ID)
	switch {
	case alive && !sameName && r.PeerAddr != string(s.Address):
		// Nodes have swapped addresses, and Raft allows none twice. This one
		// is reached without it, and will ask for its own.
		return a.setAddress(leader, s.ID, movedAddress(s))
	case alive:
		return fmt.Errorf("its name or address is taken by %s at %s, which is running", name, s.Address)
	case !sameName:
		return fmt.Errorf("its address is still that of %s: remove that member first", name)
	}
	return a.remove(leader, s, reports) // the joiner itself, before it lost its disk
}

// movedAddress stands in for the address of a member that another has taken.
func movedAddress(s raft.Server) raft.ServerAddress { return raft.ServerAddress("moved/" + s.ID) }
