package transport

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

var errHoldingBack = errors.New("leaving the election to the others")

// idMark ends the ID in an encoded peer. Neither an ID nor an address holds one.
const idMark = " "

// EncodePeer implements raft.Transport. Raft remembers a vote by these bytes, and
// repeats it for whoever presents them. An address alone may be another node's by then.
func (*Transport) EncodePeer(id raft.ServerID, addr raft.ServerAddress) []byte {
	return []byte(string(id) + idMark + string(addr))
}

// DecodePeer implements raft.Transport.
func (*Transport) DecodePeer(b []byte) raft.ServerAddress { return raft.ServerAddress(addressIn(b)) }

// addressIn returns the address of an encoded peer. Messages from a leader carry
// only that, which is what every release reads.
func addressIn(encoded []byte) []byte { return encoded[bytes.LastIndex(encoded, []byte(idMark))+1:] }

// candidateHeader returns what Raft is told about the node that asks for a vote.
//
// Raft refuses a candidate that is no voter in its own membership, which keeps removed
// nodes quiet. But one with a newer log may hold a newer membership, and be the only
// node that can win, so it passes under a voter's ID. Raft uses that for nothing else.
func (t *Transport) candidateHeader(from string, claimed raft.RPCHeader, lastIndex, lastTerm uint64) raft.RPCHeader {
	h := header([]byte(from), t.EncodePeer(raft.ServerID(from), t.DecodePeer(claimed.Addr)))
	members := t.members()
	voter := slices.IndexFunc(members, func(s raft.Server) bool { return s.Suffrage == raft.Voter })
	index, term := t.LastEntry()
	if voter >= 0 && (lastTerm > term || lastTerm == term && lastIndex > index) {
		h.ID = []byte(members[voter].ID)
	}
	return h
}

// forgetLeaderAsCandidate lets a candidate vote. After Campaign, Raft stays one even if it
// hears from the term's winner. It then refuses all votes in that leader's name, and as a
// candidate never notices that the leader is gone.
func (t *Transport) forgetLeaderAsCandidate() {
	r := t.raft.Load()
	term := r.CurrentTerm()
	if _, leader := r.LeaderWithID(); leader != "" && r.State() == raft.Candidate {
		_, _ = t.deliver(&raft.AppendEntriesRequest{RPCHeader: header(nil, nil), Term: term}, nil) // fails only when the node stops
	}
}

func (t *Transport) receiveVote(call peer.Request) ([]byte, error) {
	t.forgetLeaderAsCandidate()
	return peer.JSON(call.Payload, func(vote raft.RequestVoteRequest) (any, error) {
		vote.RPCHeader = t.candidateHeader(call.From, vote.RPCHeader, vote.LastLogIndex, vote.LastLogTerm)
		return t.deliver(&vote, nil)
	})
}

// receivePreVote refuses a pre-vote for a term in which this node has just voted. Raft
// would grant it, and the second candidate would split the vote. Later it has to be granted:
// a candidate that has missed that election learns its term in no other way.
func (t *Transport) receivePreVote(call peer.Request) ([]byte, error) {
	t.forgetLeaderAsCandidate()
	return peer.JSON(call.Payload, func(vote raft.RequestPreVoteRequest) (any, error) {
		vote.RPCHeader = t.candidateHeader(call.From, vote.RPCHeader, vote.LastLogIndex, vote.LastLogTerm)
		response, err := t.deliver(&vote, nil)
		if err == nil && vote.Term == t.raft.Load().CurrentTerm() && t.JustVoted() {
			response.(*raft.RequestPreVoteResponse).Granted = false
		}
		return response, err
	})
}

// ask makes a call whose answer is worthless if it is late.
func (t *Transport) ask(to peer.Node, method peer.Method, patience time.Duration, request, reply any) error {
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	return t.Link.CallJSON(ctx, to, method, request, reply)
}

// canvass repeats a call that fails, for as long as this node is a candidate in ownTerm.
// Raft asks once in an election, and a stretched one would go to waste. An election
// lasts up to two election timeouts.
func (t *Transport) canvass(ownTerm uint64, call func() error) error {
	for began := time.Now(); ; {
		err := call()
		r := t.raft.Load()
		if err == nil || r == nil || time.Since(began)+t.Heartbeat >= 2*r.ReloadableConfig().ElectionTimeout {
			return err
		}
		t.sleep(t.Heartbeat, nil)
		if t.ctx.Err() != nil || r.State() != raft.Candidate || r.CurrentTerm() != ownTerm {
			return err
		}
	}
}

// RequestVote implements raft.Transport.
func (t *Transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return t.canvass(req.Term, func() error {
		began := time.Now()
		err := t.ask(node(id, addr), peer.RequestVote, t.VotePatience, req, resp)
		if err == nil && resp.Granted {
			t.Voted(time.Since(began))
			t.promises.note(string(id), peer.Promises{Term: req.Term})
		}
		return err
	})
}

// RequestPreVote implements raft.WithPreVote.
func (t *Transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	if t.HoldingBack() {
		return errHoldingBack
	}
	return t.canvass(req.Term-1, func() error { return t.ask(node(id, addr), peer.RequestPreVote, t.VotePatience, req, resp) })
}

// TimeoutNow implements raft.Transport. The message names the sender's term.
func (t *Transport) TimeoutNow(id raft.ServerID, addr raft.ServerAddress, _ *raft.TimeoutNowRequest, resp *raft.TimeoutNowResponse) error {
	return t.ask(node(id, addr), peer.TimeoutNow, t.Patience, t.raft.Load().CurrentTerm(), resp)
}

// Campaign starts an election now.
func (t *Transport) Campaign() (any, error) {
	return t.deliver(&raft.TimeoutNowRequest{RPCHeader: header(nil, nil)}, nil)
}

// StepDown makes this node a follower with no leader, unless term is over. Raft has
// no call for that, but does it for any append of its own term.
func (t *Transport) StepDown(term uint64) {
	t.resigned.Store(term)
	_, _ = t.deliver(&raft.AppendEntriesRequest{RPCHeader: header(nil, nil), Term: term}, nil) // fails only when the node stops
}

// SetElectionTimeout sets how long this node waits for votes. A longer time holds from its
// next candidacy on, a shorter one at once. d is no less than the timeout that Raft started with.
func (t *Transport) SetElectionTimeout(d time.Duration) {
	r := t.raft.Load()
	if r == nil {
		return
	}
	config := r.ReloadableConfig()
	if d < config.ElectionTimeout && r.State() == raft.Candidate {
		// Raft sets a candidate's timer anew only when the heartbeat timeout falls.
		raised := config
		raised.HeartbeatTimeout++
		_ = r.ReloadConfig(raised) // valid, as the election timeout is longer
	}
	config.ElectionTimeout = d
	_ = r.ReloadConfig(config) // valid, given d
}
