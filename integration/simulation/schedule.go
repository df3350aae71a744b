package simulation

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// faultsPerRound are tried in one world. Those that do not apply to it are not counted.
const faultsPerRound = 60

// setupFor derives a world from a seed.
func setupFor(seed uint64) setup {
	dice := rand.New(rand.NewPCG(seed, 2))
	return setup{
		seed: seed, founders: pick(dice, 1, 2, 3, 3, 3, 3, 4, 5, 5), snapshotEntries: pick[uint64](dice, 20, 100, 100, 0),
		secret: dice.IntN(16) == 0, ballast: dice.IntN(12) == 0, largeWrites: dice.IntN(2) == 0, waiters: dice.IntN(3) == 0,
		coordinates: seed%3 == 0, shards: shardsFor(seed),
	}
}

// shardsFor gives one round in five some shards.
func shardsFor(seed uint64) int {
	if seed%10 < 9 && seed%10 > 0 {
		return 0
	}
	return []int{3, 2, 4, 3, 2, 1, 3}[seed/10%7]
}

// schedule is one round's faults. Most rounds use only one family or a few kinds: a rare
// sequence of those is then far more likely than among all of them.
type schedule struct {
	*world
	dice    *rand.Rand
	kinds   []fault
	overlap int      // at most so many last at a time; a new one ends the oldest
	active  []func() // each ends one, under the world's lock
	// timed is the share of faults that strike at the instant of an event, and at the node that had it.
	timed float64
}

func newSchedule(w *world) *schedule {
	dice := rand.New(rand.NewPCG(w.seed, 3))
	s := &schedule{world: w, dice: dice, kinds: slices.Clone(allFaults), overlap: pick(dice, 1, 1, 2, 2, 3, 5), timed: pick(dice, 0.1, 0.2, 0.9)}
	dice.Shuffle(len(s.kinds), func(i, j int) { s.kinds[i], s.kinds[j] = s.kinds[j], s.kinds[i] })
	if dice.IntN(2) == 0 {
		s.kinds = s.kinds[:pick(dice, 2, 3, 5, 8, len(s.kinds))]
	} else {
		s.kinds = slices.Clone(pick(dice, families...))
	}
	// Whatever else happens, nodes die, and a cluster that shrinks grows again.
	s.kinds = append(s.kinds, faultNamed(pick(dice, "kill", "power loss")))
	if w.ballast {
		s.kinds = append(s.kinds, faultNamed("filling disk"))
	}
	if slices.ContainsFunc(s.kinds, func(f fault) bool { return f.name == "remove" || f.name == "join" }) {
		s.kinds = append(s.kinds, faultNamed("join"), faultNamed("remove"))
	}
	if w.shards > 0 && !w.secret {
		s.kinds = append(s.kinds, groupCut)
	}
	return s
}

// aim returns the group at which a fault aims. An unsharded cluster draws nothing for it.
func (w *world) aim(dice *rand.Rand) *raftGroup {
	if w.shards == 0 {
		return w.groups[0]
	}
	return pick(dice, w.groups...)
}

func faultNamed(name string) fault {
	return allFaults[slices.IndexFunc(allFaults, func(f fault) bool { return f.name == name })]
}

// between returns a time from a range, in which each order of magnitude is as likely.
func (s *schedule) between(least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), s.dice.Float64()))
}

// gap returns the time to the next fault. The long ones outlast the judge's bounds.
func (s *schedule) gap() time.Duration {
	switch percent := s.dice.Float64() * 100; {
	case percent < 0.3:
		return s.between(time.Minute, 3*time.Minute)
	case percent < 2:
		return s.between(slowBound+5*time.Second, time.Minute)
	case percent < 5:
		return s.between(promptBound+time.Second, slowBound)
	case percent < 35:
		return s.between(time.Second, 5*time.Second)
	}
	return s.between(time.Millisecond, time.Second)
}

// run injects the faults, ends them all, and verifies the cluster.
func (s *schedule) run() {
	s.injectAll()
	if s.ctx.Err() == nil {
		s.verify()
		s.checkCoordination()
	}
}

func (s *schedule) injectAll() {
	for range faultsPerRound {
		gap, event := s.gap(), pick(s.dice, electionWon, electionWon, electionWon, membershipChanged, snapshotBegun)
		if s.dice.Float64() < s.timed {
			s.onLog(event, 1500*time.Millisecond, s.inject)
		} else if s.sleep(gap) {
			s.locked(func() { s.inject(nil) })
		}
		if s.ctx.Err() != nil {
			return
		}
		if !s.await(promptBound, s.noOlderCopy) {
			s.violated("an older copy went unnoticed")
		}
		if s.dice.IntN(2) == 0 {
			s.await(3*time.Second, s.membershipSettled) // else few joins would end before the next fault
		}
		if s.dice.IntN(5) == 0 {
			s.demandService(rand.New(rand.NewPCG(s.dice.Uint64(), 0)))
		}
	}
	s.sleep(s.gap())
	s.locked(func() {
		for _, lift := range s.active {
			lift()
		}
	})
}

func (w *world) noOlderCopy() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !slices.ContainsFunc(w.machines, func(m *machine) bool { return m.wasSetBack })
}

// inject makes the same random choices whatever state the cluster is in.
func (s *schedule) inject(first *machine) {
	f, order := pick(s.dice, s.kinds...), slices.Clone(s.machines)
	s.dice.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	duration, dice := pick(s.dice, stall, s.between(time.Millisecond, time.Minute)), rand.New(rand.NewPCG(s.dice.Uint64(), 0))
	target := s.aim(dice)
	if s.dice.IntN(2) == 0 && first == nil {
		first = target.leader()
	}
	rank := func(m *machine) int { return slices.Index([]bool{m == first, m.wanted, true}, true) }
	slices.SortStableFunc(order, func(a, b *machine) int { return rank(a) - rank(b) })

	s.note("FAULT %s, from %v, at group %d", f.name, order, target.number)
	before := len(s.conditions)
	lift := f.inject(scene{s.world, dice, order, target})
	if lift == nil {
		s.note("it does not apply")
		return
	}
	s.totals.faults[f.name]++
	for _, m := range s.running() {
		if !m.wasSetBack && (m.copy == nil || dice.IntN(32) == 0) {
			m.copy, m.copiedAt = m.disk.Clone(), time.Now()
		}
	}
	if len(s.conditions) == before {
		return
	}
	end := sync.OnceFunc(func() {
		s.note("END of %s, from %v", f.name, order)
		lift()
	})
	s.workers.Go(func() {
		if s.sleep(duration) {
			s.locked(end)
		}
	})
	s.active = append(s.active, end)
	if len(s.active) > s.overlap {
		s.active[0]()
		s.active = s.active[1:]
	}
}
