package simulation

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

// grade is how well some machines work, and the links between them.
type grade int

const (
	broken grade = iota
	slow         // but they have to serve
	sound
)

// The worst that is only slow.
const (
	slowestSync           = 300 * time.Millisecond
	longestDelay          = 20 * time.Millisecond
	fewestBytesPerSecond  = 100_000
	leastFreeBytesToServe = 2 << 20
)

func (m *machine) grade() grade {
	switch h := m.state; {
	case m.node() == nil, h.down, h.failSyncs, h.syncTime > slowestSync, m.wasSetBack,
		h.filled && m.capacity-m.disk.Used() < leastFreeBytesToServe:
		return broken
	case h.syncTime > quickSync:
		return slow
	}
	return sound
}

func (g *raftGroup) linkGrade(from, to *machine) grade {
	l := g.links[from.index][to.index]
	l.CutGroups &= peerhello.Only(g.number)
	switch {
	case l == simnet.Link{}:
		return sound
	case l != simnet.Link{Delay: l.Delay, BytesPerSecond: l.BytesPerSecond}, l.Delay > longestDelay,
		// A snapshot with the ballast takes a minute over the slowest link.
		l.BytesPerSecond != 0 && (l.BytesPerSecond < fewestBytesPerSecond || g.ballast):
		return broken
	}
	return slow
}

// machineSet is a set of machines, one bit each.
type machineSet uint

func (set machineSet) has(m *machine) bool { return m != nil && set&(1<<m.index) != 0 }

func (w *world) machinesOf(set machineSet) []*machine {
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return !set.has(m) })
}

func (g *raftGroup) isMajority(set machineSet) bool {
	return g.roster.majority(func(id string) bool { return set.has(g.holder(id)) })
}

// gradeOf returns the worst of some machines, and of the group's links between them.
func (g *raftGroup) gradeOf(set machineSet) grade {
	worst := sound
	for _, m := range g.machines {
		if !set.has(m) {
			continue
		}
		worst = min(worst, m.grade())
		for _, to := range g.machines {
			if set.has(to) {
				worst = min(worst, g.linkGrade(m, to))
			}
		}
	}
	return worst
}

// stall is a sync time that stands for no progress at all.
const stall = time.Hour

// slowness reports whether any link or any disk makes progress, but slowly.
func (w *world) slowness() (links, disks bool) {
	for _, m := range w.machines {
		disks = disks || m.state.syncTime > quickSync && m.state.syncTime < stall
		for _, l := range w.links[m.index] {
			links = links || l.Delay > 0 || l.BytesPerSecond > 0
		}
	}
	return links, disks
}
