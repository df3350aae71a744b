package raftnode

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// succession starts the election as soon as a majority has lost the leader.
//
// Raft takes up to three election timeouts to notice, and cannot see that a process
// has died. This is only a shortcut: an election is safe at any time, and where
// none starts here, Raft's own follows.
type succession struct {
	hungUp chan struct{}
	// refused is the last contact with a leader that has since refused a connection.
	refused atomic.Pointer[transport.Contact]
}

func (n *Node) noteHangUp(id string) {
	// A probe hangs up too, so two nodes that took each other for the leader would never stop.
	if c := n.transport.LastContact(); id == c.ID && c.Term == n.raft.CurrentTerm() {
		signal(n.succession.hungUp)
	}
}

func (n *Node) leaderLost() bool {
	return n.suspects(n.transport.LastContact()) && !n.transport.Appending() && !n.store.Stalled()
}

func (n *Node) suspects(c *transport.Contact) bool {
	return c.ID != "" && c == n.transport.LastContact() && c.Term == n.raft.CurrentTerm() &&
		(c == n.succession.refused.Load() || time.Since(c.At) >= n.config.ElectionTimeout)
}

func (n *Node) replaceLostLeaders() {
	for {
		wait := n.config.ElectionTimeout - time.Since(n.transport.LastContact().At)
		if wait <= 0 {
			wait = n.config.ElectionTimeout
		}
		select {
		case <-n.succession.hungUp:
			n.probeLeader()
		case <-time.After(wait):
		case <-n.ctx.Done():
			return
		}
		// The others may take a heartbeat longer to lose it.
		for c := n.transport.LastContact(); n.suspects(c) && time.Since(c.At) < 2*n.config.ElectionTimeout; {
			if n.isHeir(c) {
				n.logger.Info("a majority has lost the leader: standing for election", "leader", nameOf(c.ID))
				_, _ = n.transport.Campaign() // fails only when the node stops
				break
			}
			if !pause(n.ctx, max(retryPause, time.Since(c.At)/32)) {
				return
			}
		}
	}
}

func (n *Node) probeLeader() {
	c := n.transport.LastContact()
	ctx, cancel := context.WithTimeout(n.ctx, n.config.heartbeat())
	defer cancel()
	if n.network.Redial(ctx, c.Node) != nil && ctx.Err() == nil {
		n.succession.refused.Store(c)
	}
}

// isHeir reports whether all voters within reach, a majority, have lost the leader, and
// this node is the one to stand. All come to the same choice, so the vote is not split.
func (n *Node) isHeir(lost *transport.Contact) bool {
	members, voters := n.members(), n.votersBut(lost.ID)
	reports := n.gather(n.ctx, voters, verdict{}, n.config.heartbeat(), nil)
	// A candidate is not passed over: it may be the heir, a moment ahead.
	willing := func(r report) bool { return !r.Leaving && !r.Reluctant && r.DivergedIndex == 0 }
	own := reports[n.id]
	for _, r := range reports {
		// Until it has lost the leader, its log may grow.
		if r.Term != lost.Term || !r.LeaderLost || r.LastIndex > own.LastIndex || r.LastIndex == own.LastIndex && willing(r) && r.ID < own.ID {
			return false
		}
	}
	return willing(own) && slices.ContainsFunc(voters, n.isSelf) &&
		transport.Majority(members, func(id string) bool { return reports[id].ID != "" }) &&
		n.leaderLost() && n.raft.State() == raft.Follower
}
