package simulation

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

// demandService holds back further faults until a majority has served, or the judge has
// found that it does not. That takes far less time than waiting out the judge's bound.
func (s *schedule) demandService(dice *rand.Rand) {
	if dice.IntN(3) != 0 {
		lift := ask(s.world, func() func() { return s.healBareMajority(dice) })
		defer s.locked(lift)
	}
	began := time.Now()
	s.sleep(100 * time.Millisecond) // for nodes to start
	s.await(slowBound+time.Second, func() bool {
		return ask(s.world, func() bool {
			return s.everyGroup(func(g *raftGroup) bool { return !g.anyMajority() || g.servedSince(began) })
		})
	})
}

// healBareMajority ends the faults of just enough voters, and between them. The other
// machines keep theirs, or die. Often the leader is among those.
func (s *schedule) healBareMajority(dice *rand.Rand) (lift func()) {
	order := slices.Clone(s.machines)
	dice.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	if i := slices.Index(order, s.aim(dice).leader()); dice.IntN(3) != 0 && i >= 0 {
		order[0], order[i] = order[i], order[0]
	}
	healed, killRest := machineSet(1<<machineCount-1), dice.IntN(2) == 0
	for _, m := range order {
		without := healed &^ (1 << m.index)
		if s.everyGroup(func(g *raftGroup) bool { return g.isMajority(without) }) {
			healed = without
		}
	}
	s.note("%v are healed; the rest die: %v", s.machinesOf(healed), killRest)
	lift = s.impose(&condition{
		link: func(from, to *machine, l *simnet.Link) {
			if healed.has(from) && healed.has(to) {
				*l = simnet.Link{}
			}
		},
		hardware: func(m *machine, h *hardware) {
			if healed.has(m) {
				*h = hardware{syncTime: quickSync, clockShift: h.clockShift}
			} else if killRest {
				h.down = true
			}
		},
	})
	for _, m := range s.machinesOf(^healed) {
		if killRest {
			m.kill(false)
		}
	}
	return lift
}

// servedSince reports whether a majority has served promptly since then. The caller holds mu.
func (g *raftGroup) servedSince(then time.Time) bool {
	served := func(id string) bool { return g.promptlyAt[id].After(then) }
	return slices.ContainsFunc(g.roster.possible, func(v voters) bool { return v.majority(served) })
}

// anyMajority reports whether some set of machines is bound to serve.
func (g *raftGroup) anyMajority() bool {
	return slices.ContainsFunc(g.since[slow][:], func(since time.Time) bool { return !since.IsZero() })
}
