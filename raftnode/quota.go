package raftnode

import (
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// The log's share of memory is four equal quotas: for the cache, the requests that arrive
// from other members, the appends to followers, and the answers to their reads.
//
// An entry may be larger than all of that, and a node holds at most three such: its own
// open batch, one that is arriving, and one that is cached or being applied.

func (c *Config) logQuota() int64 { return fsm.LogShare(c.MemoryLimit) / 4 }

// answerMemory is what the answer to one follower's reads may take. Each has one round open.
func (n *Node) answerMemory() int64 { return n.transport.PerFollower(n.config.logQuota()) }

// makeRoomFor runs before a call's payload is read.
func (n *Node) makeRoomFor(method peer.Method, bytes int) (release func(), err error) {
	// An append never waits. Only a leader sends them, one at a time.
	if method == peer.Propose || method == peer.Read {
		release, err = n.intake.Admit(n.ctx, bytes)
	}
	if method == peer.Propose || method == peer.AppendEntries {
		n.store.Log.Expect(bytes)
	}
	return release, err
}
