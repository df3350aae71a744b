package raftnode

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Status is a node's account of itself. Its fields are:
//
//   - Name, ID, Cluster and Version: who it is. Addr, PeerAddr, SentinelAddr and ClusterAddr: where.
//   - Role, which is "leader", "follower" or "candidate"; the name of its Leader; its Term;
//     the counts of Voters and Members; and whether it is Leaving.
//   - MemoryLimit: the resident memory that it stays below, or 0.
//   - FeatureLevel, which is the cluster's and equals AgreedLogFormat; MaxFeatureLevel, the
//     highest that it may run; and LogFormat, the newest that its release has.
//   - FirstIndex, LastIndex, CommitIndex, AppliedIndex and SnapshotIndex of its log.
//   - Digests: "ok", "unverified" if its data has not been compared lately, "mismatch" while
//     any two nodes differ, or "diverged" if this one differs from the majority.
//   - VerifiedIndex, the last at which its digest was a majority's; DivergedIndex, one at
//     which it was not; MismatchIndex, the last at which any two digests differed; and
//     DisputedIndex, one at which no majority agrees.
//   - PerShard, which is best read through Shards.
type Status survey.Status

// ShardStatus is a node's account of its replica of one shard. Its fields are:
//
//   - ID and Slots.
//   - Role, Leader, Term, Voters, Members, the indexes and Digests, as in Status; whether the
//     replica is a Voter; and whether it is Reluctant to lead, having lately resigned.
//   - Keys and MemoryBytes of its data, and the Operations, reads and writes, that it has run
//     since the node started.
type ShardStatus = survey.ShardStatus

// Shards returns the node's replicas of the shards in the order of their IDs, or nil if it has none.
func (s Status) Shards() []ShardStatus { return survey.Status(s).Shards() }

// Status returns this node's status in group 0, with its Shards, without waiting for anything.
func (n *Node) Status() Status {
	s := n.control.Status()
	s.PerShard = n.groups.Control.ShardStatuses()
	return s
}

// Status returns this node's status in the group, without waiting for anything. It has no Shards.
func (g *Group) Status() Status { return Status(g.group.Status()) }

// FeatureLevel returns the highest feature level that this node knows its cluster to
// have reached. Its own replica may not be there yet.
func (n *Node) FeatureLevel() uint64 { return n.host.Identity.Level() }

// Leader returns the ID of the node that this one believes to lead, or "", and a
// channel that is closed once that may have changed.
func (g *Group) Leader() (id string, changed <-chan struct{}) { return g.group.Leader() }

// Member is one node of the cluster, as another sees it.
type Member struct {
	Status         // only the name, ID and peer address, unless Reachable
	Voter     bool `json:"voter"`
	Reachable bool `json:"reachable"`
}

// Members asks every member for its status in the group. It needs no quorum.
func (g *Group) Members() []Member {
	return convert(g.group.Members(), func(m group.Member) Member { return Member{Status(m.Status), m.Voter, m.Reachable} })
}

// Members asks every member for its status. It needs no quorum. A member that is still
// getting its vote in some shard is not yet a Voter, so that nobody counts on it too early.
func (n *Node) Members() []Member {
	members := n.control.Members()
	for i, m := range members {
		members[i].Voter = m.Voter && !slices.ContainsFunc(m.Shards(), func(s ShardStatus) bool { return !s.Voter })
	}
	return members
}

// Copy is what the leader knows of a live member's log: the member's ID; its Addr for
// clients, which is empty until the leader has learned it; the Index up to which its disk
// holds the log; and its Silence, which is how long ago it last answered the leader.
type Copy group.Copy

// Copies asks the leader about the live members other than this node. It makes
// one brief attempt, and fails if there is no leader to answer.
func (g *Group) Copies() (copies []Copy, err error) { return asCopies(g.group.Copies()) }

// AwaitCopies is Copies for a command, which is held through an election.
func (g *Group) AwaitCopies(arrival time.Time) ([]Copy, error) {
	return asCopies(g.group.AwaitCopies(arrival))
}

func asCopies(copies []group.Copy, err error) ([]Copy, error) {
	return convert(copies, func(c group.Copy) Copy { return Copy(c) }), err
}

// convert maps a slice. Nil stays nil and empty stays empty, which JSON tells apart.
func convert[From, To any](from []From, one func(From) To) []To {
	if from == nil {
		return nil
	}
	to := make([]To, len(from))
	for i, item := range from {
		to[i] = one(item)
	}
	return to
}
