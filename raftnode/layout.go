package raftnode

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/shards"
)

// Layout says which group serves each slot. It must not be changed.
type Layout struct {
	Slots *slot.Map
	// Groups has each group at its number. An unsharded cluster has only group 0, which owns every slot.
	Groups []*Group
}

// Layout returns nil until a new node has found its cluster and opened its shards. After a
// restart it is known when Open returns. From then on it costs one atomic load.
func (n *Node) Layout() *Layout {
	if layout := n.layout.Load(); layout != nil {
		return layout
	}
	opened, ok := n.groups.Shards()
	if !ok {
		return nil
	}
	layout := &Layout{Slots: slot.Even(len(opened)), Groups: []*Group{n.control}}
	for _, shard := range opened {
		layout.Groups = append(layout.Groups, &Group{host: n.host, group: shard})
	}
	n.layout.CompareAndSwap(nil, layout)
	return n.layout.Load()
}

// AwaitLayout waits for the Layout as a command that arrived then waits for a quorum, and
// fails with ErrUnavailable.
func (n *Node) AwaitLayout(arrival time.Time) (*Layout, error) {
	if layout := n.Layout(); layout != nil {
		return layout, nil
	}
	if err := n.groups.AwaitShards(arrival); err != nil {
		return nil, err
	}
	return n.Layout(), nil
}

// Contact is a member as this node last heard of it: its ID and Name; its Addr, ClusterAddr
// and SentinelAddr for clients, which are empty until it has answered once; and whether it
// was Reachable at the last attempt.
type Contact = shards.Contact

// Contacts returns all members, without waiting. It needs no quorum, and is at most about a
// second old. The caller must not change it.
//
// A node without shards or a cluster port begins to ask the others only at the first call.
func (n *Node) Contacts() []Contact { return n.groups.Contacts.All() }

// Contact returns the one of the Contacts that has that ID.
func (n *Node) Contact(id string) (Contact, bool) { return n.groups.Contacts.Find(id) }

// Group is one Raft group on a node.
type Group struct {
	host  *host.Host
	group *group.Group
}

// Number returns 0 for the control group, and a shard's ID for a shard.
func (g *Group) Number() int { return g.group.Number() }

// FSM returns this node's replica, for reading.
func (g *Group) FSM() *fsm.FSM { return g.group.FSM }

// Leads reports whether this node leads the group, as far as it knows, and is ready to serve.
func (g *Group) Leads() bool { return g.group.Leads() }

// TransferLeadership makes the named voter the leader, or any other if name is "". If that
// leaves the leaders of the shards uneven, the cluster evens them out again.
func (g *Group) TransferLeadership(name string) error { return g.group.Admin.Transfer(name) }

// Snapshot writes a snapshot of this replica, and compacts the log. If it fails,
// the node tries again later by itself.
func (g *Group) Snapshot() error { return g.group.Snapshots.Take() }

// RequestSnapshot has a snapshot taken in the background. It returns false if that
// has to wait for another of the same group.
func (g *Group) RequestSnapshot() bool { return g.group.Snapshots.Request() }

// SnapshotState says whether a snapshot is being taken, when the last was, and
// how many commands have changed a key since.
func (g *Group) SnapshotState() (saving bool, last time.Time, changes int64) {
	return g.group.Snapshots.State()
}
