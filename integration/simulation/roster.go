package simulation

import (
	"regexp"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// voters are the IDs of those in one membership.
type voters []string

func (v voters) majority(counts func(id string) bool) bool {
	n := 0
	for _, id := range v {
		if counts(id) {
			n++
		}
	}
	return 2*n > len(v)
}

// roster is every membership that may be in force: the last one known to be committed,
// and those that any leader has proposed since. A majority must be one in all of them.
type roster struct {
	possible []voters
	changes  int
}

var loggedVoter = regexp.MustCompile(`Suffrage:Voter ID:(\S+)`)

// propose adds a membership as Raft logs it.
func (r *roster) propose(servers string) {
	var v voters
	for _, match := range loggedVoter.FindAllStringSubmatch(servers, -1) {
		v = append(v, match[1])
	}
	r.possible, r.changes = append(r.possible, v), r.changes+1
}

func (r *roster) majority(counts func(id string) bool) bool {
	return !slices.ContainsFunc(r.possible, func(v voters) bool { return !v.majority(counts) })
}

// mayLack reports whether the node with that ID may have no vote.
func (r *roster) mayLack(id string) bool {
	return slices.ContainsFunc(r.possible, func(v voters) bool { return !slices.Contains(v, id) })
}

// mayLack reports whether the node with that ID may have no vote in some group.
func (w *world) mayLack(id string) bool {
	return !w.everyGroup(func(g *raftGroup) bool { return !g.roster.mayLack(id) })
}

// rostersKnown reports whether no group's membership is in doubt.
func (w *world) rostersKnown() bool {
	return w.everyGroup(func(g *raftGroup) bool { return len(g.roster.possible) == 1 })
}

// followMembership narrows the roster down whenever a leader can show which is committed.
func (g *raftGroup) followMembership() {
	w := g.world
	for w.sleep(200 * time.Millisecond) {
		w.mu.Lock()
		leader := g.leader()
		if len(g.roster.possible) == 1 || leader == nil {
			w.mu.Unlock()
			continue
		}
		node, changes := g.replica(leader), g.roster.changes
		w.mu.Unlock()

		before, committed := node.Status(), votersOf(node)
		// An entry of the leader's commits all before it.
		err := node.Write(fsm.Release(0), time.Now())
		after, unchanged := node.Status(), slices.Equal(committed, votersOf(node))
		w.locked(func() {
			if err == nil && unchanged && before.Role == "leader" && after.Role == "leader" && after.Term == before.Term && changes == g.roster.changes {
				g.roster.possible = []voters{committed}
				w.note("the voters of group %d are %v", g.number, committed)
				w.reassess()
			}
		})
	}
}

func votersOf(node *raftnode.Group) (v voters) {
	for _, member := range node.Members() {
		if member.Voter {
			v = append(v, member.ID)
		}
	}
	return v
}

// holder returns the machine whose disk has the node with that ID, or nil if that is lost.
func (w *world) holder(id string) *machine {
	for _, m := range w.machines {
		if m.id == id {
			return m
		}
	}
	return nil
}

// canLoseDisk reports whether the cluster is meant to survive the loss of m's disk.
func (w *world) canLoseDisk(m *machine) bool {
	intact := func(id string) bool { return w.holder(id) != nil && !w.holder(id).wasSetBack }
	return w.openOrders == 0 && w.everyGroup(func(g *raftGroup) bool {
		for _, v := range g.roster.possible {
			if slices.ContainsFunc(v, func(id string) bool { return !intact(id) }) {
				return false // one at a time
			}
		}
		return g.roster.majority(func(id string) bool { return id != m.id })
	})
}

// membershipSettled reports whether no order, join or change is under way.
func (w *world) membershipSettled() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	joining := func(m *machine) bool { return m.wanted && !m.state.down && w.mayLack(m.id) }
	return w.openOrders == 0 && w.rostersKnown() && !slices.ContainsFunc(w.machines, joining)
}
