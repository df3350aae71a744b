package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/workload"
)

const (
	// A majority that is sound for promptBound has served, and one that is slow for slowBound.
	promptBound = 12 * time.Second
	slowBound   = 25 * time.Second
	// promptWrite is the longest that counts as service from a sound majority.
	promptWrite = time.Second
	// answerBound is for every command, not counting time in which a link or a disk is
	// slow: a command that makes progress is not timed out.
	answerBound = 10 * time.Second
	judgeTick   = 250 * time.Millisecond
)

// judge holds the cluster to its promises while the faults last. What concerns
// one Raft group is in raftGroup.
type judge struct {
	cluster string
	// The last time that a link was slow, and that anything was.
	slowLinkAt, slowAt time.Time
	// clockTrusted is false once a cluster of one has had a wrong clock, which it believes.
	clockTrusted bool
	clockJumped  bool                   // on any machine, at any time
	waiting      map[*client][][]string // for the replies to these commands
}

func (j *judge) init() { j.waiting, j.clockTrusted = map[*client][][]string{}, true }

func (g *raftGroup) elected(m *machine, term string) error {
	if other := g.leaders[term]; other != nil {
		return fmt.Errorf("two leaders: %s and %s have won term %s of group %d", other, m, term, g.number)
	}
	g.leaders[term], g.electedAt = m, time.Now()
	return nil
}

func (j *judge) joined(m *machine, cluster string) error {
	if j.cluster != "" && j.cluster != cluster {
		return fmt.Errorf("two clusters: %s is in %s, not %s", m, cluster, j.cluster)
	}
	j.cluster = cluster
	return nil
}

func (g *raftGroup) served(m *machine, took time.Duration) {
	g.servedAt[m.id] = time.Now()
	if took <= promptWrite {
		g.promptlyAt[m.id] = time.Now()
	}
}

// servedLately reports whether machines have served in the last second, under a leader that is no longer new.
func (g *raftGroup) servedLately(machines ...*machine) bool {
	return time.Since(g.electedAt) > 3*time.Second &&
		!slices.ContainsFunc(machines, func(m *machine) bool { return time.Since(g.promptlyAt[m.id]) > time.Second })
}

// reassess follows a change to a machine, a link or the membership. The caller holds mu.
func (w *world) reassess() {
	for _, g := range w.groups {
		g.calmSince = time.Now()
	}
	w.assess()
}

func (w *world) assess() {
	j, now := &w.judge, time.Now()
	var all machineSet
	for _, m := range w.machines {
		if m.wanted {
			all |= 1 << m.index
		}
		if m.state.clockShift != 0 {
			j.clockJumped = true
			j.clockTrusted = j.clockTrusted && w.everyGroup(func(g *raftGroup) bool {
				return !slices.ContainsFunc(g.roster.possible, func(v voters) bool { return slices.Equal(v, voters{m.id}) })
			})
		}
	}
	for _, g := range w.groups {
		g.assessMajorities()
		if grade := g.gradeOf(all); grade != g.calmGrade || g.since[slow][all].IsZero() {
			g.calmSince, g.calmGrade = now, grade
		}
	}
	links, disks := w.slowness()
	if links {
		j.slowLinkAt = now
	}
	if links || disks {
		j.slowAt = now
	}
}

func (g *raftGroup) assessMajorities() {
	for set := range machineSet(1 << machineCount) {
		reached := broken
		if g.founded && g.isMajority(set) {
			reached = g.gradeOf(set)
		}
		for level := slow; level <= sound; level++ {
			if since := &g.since[level][set]; reached < level {
				*since = time.Time{}
			} else if since.IsZero() {
				*since = time.Now()
			}
		}
	}
}

var bounds = [...]time.Duration{slow: slowBound, sound: promptBound}

// judgeReply allows only the promised errors. While the groups that a command needs have long
// been whole, a member may give none, nor be slow if nothing else is.
func (w *world) judgeReply(m *machine, needed []*raftGroup, command []string, r cluster.Reply, sent time.Time) error {
	calmGrade, calmFor, behind := sound, sent.Sub(w.began), false
	for _, g := range needed {
		calmGrade, calmFor, behind = min(calmGrade, g.calmGrade), min(calmFor, sent.Sub(g.calmSince)), behind || g.lag.behindSince(m, sent)
	}
	calm := !w.diverges && calmGrade != broken && calmFor > bounds[calmGrade] && !w.mayLack(m.id)
	switch {
	case calm && calmGrade == sound && time.Since(sent) > promptWrite:
		return fmt.Errorf("a needless wait: %s took %v for %.40q, though nothing that it needs had been broken for %v", m, time.Since(sent), command, calmFor)
	case r.Err() == nil || workload.IsAnswer(r):
		w.totals.succeeded++
		return nil
	case !refused(r) && !r.Is("UNCERTAIN"):
		return fmt.Errorf("%s answered %.40q with %v", m, command, r)
	case r.Is("MISCONF") && slices.ContainsFunc(w.machines, func(m *machine) bool { return m.state.filled }):
	case calmGrade == slow && behind:
	case calmGrade == slow && w.shards > 0 && command[0] == "FLUSHDB": // which has a deadline
	case calm:
		return fmt.Errorf("a needless error: %s answered %.40q with %v, though nothing that it needs had been broken for %v", m, command, r, calmFor)
	}
	w.totals.failed++
	return nil
}

func (w *world) watch() {
	for w.sleep(judgeTick) {
		w.locked(func() {
			w.assess() // disks fill by themselves
			w.record(w.checkAnswers())
			required := false
			for _, g := range w.groups {
				g.lag.look(g)
				if w.diverges {
					w.record(g.checkVerdicts())
					continue
				}
				bound, err := g.checkService()
				required = required || bound
				w.record(err)
				w.record(g.checkDigests())
			}
			if required {
				w.totals.judgedTicks++
			}
		})
	}
}

func (w *world) checkAnswers() error {
	for c, commands := range w.judge.waiting {
		if c.run == c.process && !c.excused() && time.Since(c.sent) > answerBound && time.Since(w.judge.slowAt) > answerBound {
			return fmt.Errorf("no answer: a command to %s has waited %v, of %.20q", c.name, time.Since(c.sent), commands)
		}
	}
	return nil
}

// checkService wants writes through a majority. That need not be the one that is sound:
// where several overlap, no leader may be able to reach them all.
func (g *raftGroup) checkService() (required bool, err error) {
	for level := sound; level >= slow && !g.idle; level-- {
		bound, last := bounds[level], g.servedAt
		if level == sound && time.Since(g.judge.slowLinkAt) > bound {
			last = g.promptlyAt
		} else {
			bound = slowBound // even a sound majority may have its leader behind a slow link
		}
		set := slices.IndexFunc(g.since[level][:], func(since time.Time) bool { return !since.IsZero() && time.Since(since) > bound })
		if set < 0 {
			continue
		}
		served := func(id string) bool { return time.Since(last[id]) < bound }
		if !slices.ContainsFunc(g.roster.possible, func(v voters) bool { return v.majority(served) }) {
			err = fmt.Errorf("no service: %v have been a working majority of group %d for %v", g.machinesOf(machineSet(set)), g.number, bound)
		}
		return true, err
	}
	return false, nil
}

// checkDigests compares those that nodes take by themselves, at the same entries.
func (g *raftGroup) checkDigests() error {
	for _, m := range g.hosts() {
		for _, check := range g.replica(m).FSM().Checks() {
			if other, seen := g.digests[check.Index]; seen && other != check.Digest {
				return fmt.Errorf("unequal states: %s differs from another node at entry %d of group %d", m, check.Index, g.number)
			}
			g.digests[check.Index] = check.Digest
		}
	}
	return nil
}

// verify is the last check, once all faults have ended: every node votes and serves, and
// holds all that was acknowledged.
func (w *world) verify() {
	whole := func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		for _, m := range w.machines {
			m.updateFlags()
		}
		return w.rostersKnown() && !slices.ContainsFunc(w.machines, func(m *machine) bool {
			return m.wanted && (m.node() == nil || w.mayLack(m.id))
		})
	}
	if !w.await(slowBound, whole) {
		w.violated("not whole: a node has not become a voter within %v of healing", slowBound)
	}
	for _, m := range ask(w, w.running) {
		if !w.await(promptBound, m.holdsEverything) {
			w.violated("no service: %s does not answer within %v of healing", m, promptBound)
		}
	}
}

func (m *machine) holdsEverything() bool {
	c := m.connect()
	if c == nil {
		return !ask(m.world, func() bool { return m.wanted })
	}
	defer c.conn.Close()
	return !slices.ContainsFunc(m.owners(), func(g *raftGroup) bool { return !c.findsEverything(g) })
}

func (c *client) findsEverything(g *raftGroup) bool {
	for _, k := range ask(c.world, func() []*key { return g.ledger.keys }) {
		if !c.readKey(g, k, "READONLY") {
			return false
		}
	}
	canary := c.exchange([]string{"DEL", g.tag + "large"}, []string{"EXISTS", g.tag + canaryKey})[1]
	if canary.Text == "0" && ask(c.world, func() bool { return c.judge.clockTrusted }) {
		c.violated("a wrong clock was believed: %s has expired a key that had weeks to live", c.machine)
	}
	return canary.Kind == ':'
}
