// Package raftnode replicates an FSM with hashicorp/raft, and gives any node of
// the cluster exactly-once writes and linearizable reads.
//
// A write is answered only after a majority of the voters has synced it. A request that no
// quorum answers fails with [ErrUnavailable] if it was not applied and never will be, or
// else with an error for which [Uncertain] holds.
//
// # Groups
//
// Every cluster has group 0. In a sharded one that is the control group, and the slots belong
// to the shards, which are the groups from 1 on: see [Layout]. Every node is in every group, and
// each group has a leader and a quorum of its own. The methods that a [Node] has in common with a
// [Group] concern group 0, unless they say otherwise.
//
// # Goroutines and locks
//
// All methods of a [Node] and a [Group] are safe for concurrent use. A request belongs to the
// node until the call that took it returns. [Node.Close] waits for the node's goroutines,
// apart from those left waiting for a result that a stopped hashicorp/raft never gives.
//
// The callbacks in Config.FSM can run on any goroutine, and under the FSM's lock. They may
// call [Node.Post], [Node.Listen], [Node.Done] and [Node.QuorumLost], but nothing that waits
// for the cluster or reads the FSM's state. For the same reason, a caller that waits in a
// method of the node must hold no lock that those callbacks take.
//
// # Inside
//
// A Node is a facade over one host, which is what a process has once, and its Raft groups.
// It has no lock of its own. Of the packages under internal, each imports only those on
// later lines:
//
//	shards                               a host's groups, and the spread of their leaders
//	group                                one Raft group; its comment has the lock order
//	membership, election, audit          who is a member, who leads, whose data is right
//	offline                              the directory of a stopped node
//	host, quorum                         the process; when a request times out
//	consensus, survey                    the handle on Raft; the members' reports
//	transport, store                     Raft's messages and files
//	roster, seglog                       lists of members; the log's segments
//	peer, timing, vfs, waitlock, raftlog calls, time, files, locks and log messages
package raftnode

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/shards"
)

// Node is one member of a cluster.
type Node struct {
	host    *host.Host
	groups  *shards.Set
	control *Group
	layout  atomic.Pointer[Layout]
}

// Open starts a node. It returns once the stored state is loaded; finding the
// cluster goes on in the background.
func Open(config Config) (*Node, error) {
	if config.WallClock == nil {
		config.WallClock = time.Now
	}
	if err := config.check(); err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	h, err := host.Open(config.forHost())
	if err != nil {
		return nil, err
	}
	groups, err := shards.Open(h, config.forGroup(), config.ShardFSM)
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return &Node{host: h, groups: groups, control: &Group{host: h, group: groups.Control}}, nil
}

// ID returns the ID by which Leader and Contact name this node.
func (n *Node) ID() string { return n.host.ID }

// Done is closed when the node has stopped serving.
func (n *Node) Done() <-chan struct{} { return n.host.Context().Done() }

// Err returns why the node stopped by itself, or nil.
func (n *Node) Err() error { return n.host.Err() }

// Leave begins a graceful stop: the node hands over the groups that it leads, and
// is not chosen as a leader again. It goes on serving until Close.
func (n *Node) Leave() {
	n.host.Leave()
	n.groups.Abdicate()
}

// Close stops the node. Waiting requests fail.
func (n *Node) Close() error {
	n.host.Fail(host.ErrStopped) // first, so that the listener closes at once
	return errors.Join(n.groups.Close(), n.host.Close())
}

// FSM returns this node's replica, for reading.
func (n *Node) FSM() *fsm.FSM { return n.control.FSM() }

// RemoveMember removes a node from the cluster, unless that would lose the quorum of any group.
// It returns once the node is out of them all.
func (n *Node) RemoveMember(name string) error { return n.groups.Control.Admin.Remove(name) }

// PromoteMember gives a non-voter that has caught up a vote, in every group.
func (n *Node) PromoteMember(name string) error { return n.groups.Control.Admin.Promote(name) }

// TransferLeadership makes the named voter the leader of group 0, or any other if name is "".
func (n *Node) TransferLeadership(name string) error { return n.control.TransferLeadership(name) }

// Snapshot writes a snapshot of each of the node's groups in turn, and compacts their logs.
// If one fails, the node tries again later by itself.
func (n *Node) Snapshot() error { return n.groups.Snapshot() }

// RequestSnapshot has a snapshot taken in the background. It returns false if that
// has to wait for another.
func (n *Node) RequestSnapshot() bool { return n.control.RequestSnapshot() }

// SnapshotState says whether a snapshot is being taken, when the last was, and
// how many commands have changed a key since.
func (n *Node) SnapshotState() (saving bool, last time.Time, changes int64) {
	return n.control.SnapshotState()
}
