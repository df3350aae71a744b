package raftnode

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// keyVote is where Raft stores whom it voted for, which is the one write of a vote.
const keyVote = "LastVoteCand"

const (
	// firstStretch is how many election timeouts one slow vote can earn an election,
	// since its cause may be over. Each further vote of this node's doubles that.
	firstStretch = 8
	// longestElection fits the slowest votes of disks that do not count as stalled.
	longestElection = 12 * time.Second
)

// electionPace gives elections more time once votes have shown themselves slow: a
// vote is a write to disk, and Raft would start over before enough of them are in.
// Elections that fail for other reasons keep their pace, and so end sooner.
type electionPace struct {
	mu       sync.Mutex
	timeout  time.Duration // 0 unless it is longer than configured
	lastVote time.Time     // this node's
	ceiling  time.Duration // for timeout; 0 until this node has voted
}

// timedVotes is the stable store, as Raft uses it.
type timedVotes struct {
	raft.StableStore
	node *Node
}

func (v timedVotes) Set(key, value []byte) error {
	began := time.Now()
	err := v.StableStore.Set(key, value)
	if string(key) == keyVote {
		pace := &v.node.elections
		pace.mu.Lock()
		pace.lastVote, pace.ceiling = began, max(2*pace.timeout, firstStretch*v.node.config.ElectionTimeout)
		pace.mu.Unlock()
		v.node.stretchElections(time.Since(began))
	}
	return err
}

// stretchElections makes room for votes that take so long: the candidate's, then
// the voters', and as much again to spare.
func (n *Node) stretchElections(vote time.Duration) {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	needed := min(3*vote.Round(n.config.ElectionTimeout/10), pace.ceiling, longestElection)
	if needed > max(pace.timeout, n.config.ElectionTimeout) {
		pace.timeout = needed
		n.logger.Info("votes are slow: giving elections more time", "timeout", needed)
		n.transport.SetElectionTimeout(needed)
	}
}

// relaxElections is for when the node has a working quorum again.
func (n *Node) relaxElections() {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	if pace.timeout != 0 {
		pace.timeout = 0
		n.transport.SetElectionTimeout(n.config.ElectionTimeout)
	}
}

// holdingBack reports whether this node should not stand for election yet: it has
// resigned, or the election that it voted in may still be going on.
func (n *Node) holdingBack() bool {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	return time.Since(pace.lastVote) < pace.timeout || n.yielding()
}
