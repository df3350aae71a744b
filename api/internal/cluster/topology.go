package cluster

import (
	"cmp"
	"net"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// group is what this node knows of one Raft group that owns slots.
type group struct {
	number     int
	slots      []slot.Range
	leader     string // a member's ID, or ""
	term       uint64
	applied    uint64
	quorumLost bool
}

// master is a member that has a cluster port.
type master struct {
	member string // its ID in Raft
	id     string // as Redis has them
	host   string
	port   int64
	myself bool
	up     bool
	slots  []slot.Range // in order, and not adjacent
	groups []int        // whose slots those are
}

// topology is the cluster at one moment, as cluster clients are told of it. Apart from who is
// myself, nodes that know the same leaders and reach the same members have the same one.
type topology struct {
	masters []*master // by id
	// epoch is the sum of the groups' terms, so it rises whenever slots get a new leader. All
	// masters have the same: an epoch of their own would fall as they lose slots.
	epoch uint64
	// offset is the sum of the indexes that this node has applied.
	offset uint64
	// Failed slots have been without a quorum for the command timeout. Suspect ones only lack a leader.
	failedSlots, suspectSlots int
}

// observe returns what node knows of the groups that own slots.
func observe(layout *raftnode.Layout) (groups []group) {
	for number, g := range layout.Groups {
		if layout.Slots.CountOf(number) == 0 {
			continue
		}
		leader, _ := g.Leader()
		status := g.Status()
		groups = append(groups, group{number, layout.Slots.Ranges(number), leader, status.Term, status.AppliedIndex, backend.LacksQuorum(g)})
	}
	return groups
}

// newTopology gives every group's slots to a master that is up. That is its leader if possible.
// Any other can stand in: it serves every key, and holds commands through an election, whereas
// a gap in the map would make clients fail. self has to be among the members.
func newTopology(self string, members []raftnode.Contact, groups []group) *topology {
	t := &topology{masters: mastersOf(self, members)}
	up := slices.DeleteFunc(slices.Clone(t.masters), func(m *master) bool { return !m.up })
	for i, g := range groups {
		owner := up[i%len(up)]
		if leader := slices.IndexFunc(up, func(m *master) bool { return m.member == g.leader }); leader >= 0 {
			owner = up[leader]
		}
		owner.slots, owner.groups = append(owner.slots, g.slots...), append(owner.groups, g.number)
		t.epoch += g.term
		t.offset += g.applied
		if g.quorumLost {
			t.failedSlots += countSlots(g.slots)
		} else if g.leader == "" {
			t.suspectSlots += countSlots(g.slots)
		}
	}
	for _, m := range up {
		m.slots = joinAdjacent(m.slots)
	}
	return t
}

func mastersOf(self string, members []raftnode.Contact) (masters []*master) {
	isUp := func(m raftnode.Contact) bool { return m.Reachable || m.ID == self }
	for _, m := range members {
		// Clients go by address, so a dead member must not hide the one that took its place.
		replaced := !isUp(m) && slices.ContainsFunc(members, func(other raftnode.Contact) bool { return isUp(other) && other.ClusterAddr == m.ClusterAddr })
		if m.ClusterAddr == "" && m.ID != self || replaced {
			continue
		}
		host, portText, _ := net.SplitHostPort(m.ClusterAddr)
		port, _ := strconv.ParseInt(portText, 10, 64)
		masters = append(masters, &master{member: m.ID, id: admin.RedisID(m.ID), host: host, port: port, myself: m.ID == self, up: isUp(m)})
	}
	slices.SortFunc(masters, func(a, b *master) int { return cmp.Compare(a.id, b.id) })
	return masters
}

func countSlots(ranges []slot.Range) (count int) {
	for _, r := range ranges {
		count += r.Len()
	}
	return count
}

func joinAdjacent(ranges []slot.Range) (joined []slot.Range) {
	slices.SortFunc(ranges, func(a, b slot.Range) int { return cmp.Compare(a.First, b.First) })
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && joined[last].Last+1 == r.First {
			joined[last].Last = r.Last
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}
