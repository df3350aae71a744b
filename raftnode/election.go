package raftnode

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// keyVote is where Raft stores whom it voted for, which is the one write of a vote.
const keyVote = "LastVoteCand"

const (
	// stretchRatio makes room for the candidate's vote, then the voters', and as much again to spare.
	stretchRatio = 3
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
	own      time.Duration // how long that one took
	others   time.Duration // the longest that another node has taken to vote for this one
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
		defer pace.mu.Unlock()
		pace.lastVote, pace.own = began, time.Since(began)
		pace.ceiling = max(2*pace.timeout, firstStretch*v.node.config.ElectionTimeout)
		v.node.paceElections()
	}
	return err
}

// timeVoter takes the time in which another node gave its vote.
func (n *Node) timeVoter(took time.Duration) {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	pace.others = max(pace.others, min(took, pace.ceiling/stretchRatio)) // a higher ceiling needs new evidence
	n.paceElections()
}

// paceElections fits the timeout to the votes. The caller holds the lock.
func (n *Node) paceElections() {
	pace, usual := &n.elections, n.config.ElectionTimeout
	needed := min(stretchRatio*max(pace.own, pace.others).Round(usual/10), pace.ceiling, longestElection)
	if needed <= usual {
		needed = 0
	}
	if needed > pace.timeout {
		n.logger.Info("votes are slow: giving elections more time", "timeout", needed)
	}
	if needed != pace.timeout {
		pace.timeout = needed
		n.transport.SetElectionTimeout(max(needed, usual))
	}
}

// relaxElections is for when the node has a working quorum again.
func (n *Node) relaxElections() {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	pace.own, pace.others = 0, 0
	n.paceElections()
}

// holdingBack reports whether this node should not stand for election yet: it has
// resigned or diverged, or the election that it voted in may still be going on.
func (n *Node) holdingBack() bool {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	return time.Since(pace.lastVote) < pace.timeout || n.yielding() || n.standingAside()
}

// justVoted reports whether this node stored a vote within the last heartbeat.
func (n *Node) justVoted() bool {
	pace := &n.elections
	pace.mu.Lock()
	defer pace.mu.Unlock()
	return time.Since(pace.lastVote) < pace.own+n.config.heartbeat()
}

// standingAside gives the others the first chance while this node is diverged. It cannot
// stay out for good: it may be the only one with the latest entries, and then has to lead
// until another has them.
func (n *Node) standingAside() bool {
	return n.audit.diverged() && min(time.Since(n.clock.start), time.Since(n.transport.LastContact().At)) < 4*n.config.ElectionTimeout
}
