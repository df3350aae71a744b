package membership

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// joinPause separates attempts to find or join a cluster.
const joinPause = 50 * time.Millisecond

// ErrRemoved is why a node stops once it has learned of its removal.
var ErrRemoved = errors.New("this node was removed from the cluster. To join again, start it with an empty data directory")

// Discovery says how a node finds its cluster at its first start. With neither Founders
// nor Join, it founds a cluster of one.
type Discovery struct {
	Founders []Founder
	// Join holds peer addresses of a running cluster.
	Join []string
	// NonVoter keeps a joining node from asking for a vote.
	NonVoter bool
}

// Joiner makes a host a member of its cluster, which is to be a member of group 0.
type Joiner struct {
	host      *host.Host
	discovery Discovery
	replica   *consensus.Replica
	link      *peer.Link
	admin     *Admin

	seeds []string // peer addresses to join through
	found chan struct{}
}

// NewJoiner returns a Joiner for the group that admin belongs to.
func NewJoiner(h *host.Host, discovery Discovery, admin *Admin) *Joiner {
	return &Joiner{host: h, discovery: discovery, replica: admin.Replica, link: admin.Link, admin: admin, seeds: discovery.Join, found: make(chan struct{})}
}

// Found is closed once the node knows its cluster.
func (j *Joiner) Found() <-chan struct{} { return j.found }

// Run finds the cluster, and then sees to it that this node is a member under its
// present address, until the group stops.
func (j *Joiner) Run() {
	ctx, identity, pulse := j.replica.Ctx, j.host.Identity, j.host.Config.Timeouts.Pulse()
	for identity.Load().Cluster == "" {
		j.findCluster()
		if identity.Load().Cluster == "" && !timing.Pause(ctx, joinPause) {
			return
		}
	}
	close(j.found)
	if members := j.replica.Members(); len(members) == 1 && j.replica.IsSelf(members[0]) && j.replica.Raft.State() == raft.Follower {
		_, _ = j.replica.Transport.Campaign() // else it happens after the election timeout
	}
	found := time.Now()
	for wait := joinPause; timing.Pause(ctx, wait); {
		wait = joinPause
		listed, joined := j.listed(), identity.Load().Joined
		if joined && (listed || j.leaderless()) {
			wait = 4 * pulse
		}
		if j.leaderless() && j.host.Clock.UptimeMillis() > pulse.Milliseconds() {
			j.findMovedMembers()
		}
		// A removed node may not be told. A new one gives the first election its time.
		lost := j.leaderless() && (joined || time.Since(found) > 4*pulse)
		switch {
		case !listed || lost:
			j.askToJoin()
		case !joined && j.admin.FSM.Applied() > 0:
			j.markJoined()
		}
	}
}

// listed reports whether the membership has this node as it wants to be.
func (j *Joiner) listed() bool {
	return slices.ContainsFunc(j.replica.Members(), func(s raft.Server) bool {
		return j.replica.IsSelf(s) && string(s.Address) == j.host.Config.PeerAddr && (s.Suffrage == raft.Voter || j.discovery.NonVoter)
	})
}

func (j *Joiner) leaderless() bool { return j.replica.Leader().ID == "" }

func (j *Joiner) markJoined() { j.host.Identity.Update(func(id *store.Identity) { id.Joined = true }) }

// askToJoin tries every address it knows until the leader has answered.
func (j *Joiner) askToJoin() {
	identity := j.host.Identity.Load()
	request := JoinRequest{j.host.Config.PeerAddr, j.admin.FSM.Applied(), identity.Joined || identity.Founders != nil, j.discovery.NonVoter}
	visit(j.replica.Ctx, append([]string{j.replica.Leader().Addr}, j.knownAddrs()...), func(addr string) (more []string, done bool) {
		var reply JoinReply
		var err error
		if j.replica.Leader().ID == j.replica.ID {
			reply, err = j.admin.AnswerJoin(j.replica.ID, request)
		} else {
			err = j.link.CallJSON(j.replica.Ctx, peer.Node{Addr: addr}, peer.Join, request, &reply)
		}
		var refusal peer.Refusal
		switch {
		case errors.As(err, &refusal) && string(refusal) != consensus.ErrNotLeader.Error():
			j.host.Logger.Warn("cannot join the cluster", "addr", addr, "reason", refusal)
		case reply.Removed && err == nil:
			if j.host.Shards() > 0 { // it has learned so at once, and may still owe a reply to whoever removed it
				timing.Pause(j.replica.Ctx, j.host.Config.Timeouts.Pulse())
			}
			j.host.Fail(ErrRemoved)
		case reply.Member && request.Applied > 0 && !identity.Joined:
			j.markJoined()
		}
		return []string{reply.Leader}, err == nil && reply.Leader == ""
	})
}

// findMovedMembers lets a cluster whose nodes have all changed address elect a
// leader, which can then store the new addresses. It greets every address it was
// given or hears of; both sides of a greeting learn where the other is.
func (j *Joiner) findMovedMembers() {
	visit(j.replica.Ctx, j.knownAddrs(), func(addr string) (more []string, done bool) {
		intro, err := j.introduce(addr)
		if err != nil {
			return nil, false
		}
		j.host.Network.Locate(intro.ID, addr)
		return intro.Addrs, false
	})
}

// knownAddrs returns the peer addresses from the flags, then from the membership.
func (j *Joiner) knownAddrs() (addrs []string) {
	addrs = append(addrs, j.seeds...)
	for _, f := range j.discovery.Founders {
		addrs = append(addrs, f.PeerAddr)
	}
	for _, s := range j.replica.Members() {
		addrs = append(addrs, string(s.Address))
	}
	return addrs
}

// visit calls try once for each address, and next for those that it returns.
func visit(ctx context.Context, addrs []string, try func(addr string) (more []string, done bool)) {
	const maxVisits = 4 * roster.MaxMembers
	for seen := map[string]bool{"": true}; len(addrs) > 0 && len(seen) < maxVisits && ctx.Err() == nil; {
		addr := addrs[0]
		addrs = addrs[1:]
		if seen[addr] {
			continue
		}
		seen[addr] = true
		more, done := try(addr)
		if done {
			return
		}
		addrs = append(more, addrs...)
	}
}
