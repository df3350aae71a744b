package simulation

import (
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

// raftGroup is what the world knows of one Raft group: group 0, or a shard. Each is
// held to the promises by itself, whatever has become of the others.
type raftGroup struct {
	*world
	number int
	// tag begins the keys that clients keep in it. Group 0 of a sharded cluster has no keys.
	tag    string
	ledger ledger
	roster roster

	leaders   map[string]*machine // by term
	digests   map[uint64]string   // by log index
	electedAt time.Time

	// since has for how long each set of machines has been a majority of each grade, or zero.
	since [sound + 1][1 << machineCount]time.Time
	// calmSince is when the last fault began or ended, and calmGrade that of all voters.
	calmSince time.Time
	calmGrade grade
	lag       lagWatch

	servedAt, promptlyAt map[string]time.Time // by node ID
}

func (w *world) newGroup(number int) *raftGroup {
	g := &raftGroup{
		world: w, number: number, tag: w.layout.Tag("s", number), leaders: map[string]*machine{}, digests: map[uint64]string{},
		servedAt: map[string]time.Time{}, promptlyAt: map[string]time.Time{},
	}
	g.ledger.init(g.tag)
	g.lag.behindAt = map[*machine]time.Time{}
	return g
}

// owners returns the groups that hold keys.
func (w *world) owners() []*raftGroup { return w.groups[min(1, w.shards):] }

// replica returns m's running replica of the group, or nil. The caller holds mu.
func (g *raftGroup) replica(m *machine) *raftnode.Group {
	switch node := m.node(); {
	case node == nil:
		return nil
	case g.number == 0:
		return node.Control()
	case node.Layout() == nil:
		return nil
	default:
		return node.Layout().Groups[g.number]
	}
}

// hosts returns the machines that run a replica. The caller holds mu.
func (g *raftGroup) hosts() []*machine {
	return slices.DeleteFunc(slices.Clone(g.machines), func(m *machine) bool { return g.replica(m) == nil })
}

// leader returns the machine that leads in the highest term, or nil. The caller holds mu.
func (g *raftGroup) leader() (leader *machine) {
	var newest raftnode.Status
	for _, m := range g.hosts() {
		if s := g.replica(m).Status(); s.Role == "leader" && s.Term > newest.Term {
			leader, newest = m, s
		}
	}
	return leader
}

// everyGroup reports whether holds is true of each.
func (w *world) everyGroup(holds func(*raftGroup) bool) bool {
	return !slices.ContainsFunc(w.groups, func(g *raftGroup) bool { return !holds(g) })
}

// groupsFor returns the groups that a pipeline may wait for: the shards that its
// hash tags name, or all if some command has none.
func (w *world) groupsFor(commands [][]string) (groups []*raftGroup) {
	for _, command := range commands {
		key := slices.IndexFunc(command, func(arg string) bool { return strings.HasPrefix(arg, "{") })
		switch {
		case slices.Contains([]string{"MULTI", "EXEC", "SELECT", "READONLY", "READWRITE"}, command[0]):
		case key < 0 || command[0] == "KEYS":
			return w.groups
		default:
			groups = append(groups, w.groups[w.layout.Owner(command[key])])
		}
	}
	if groups == nil {
		return w.groups
	}
	return groups
}
