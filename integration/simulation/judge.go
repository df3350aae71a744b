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

// judge holds the cluster to its promises while the faults last.
type judge struct {
	cluster   string
	leaders   map[string]*machine // by term
	digests   map[uint64]string   // by log index
	electedAt time.Time

	// since has for how long each group has been a majority of each grade, or zero.
	since [sound + 1][1 << machineCount]time.Time
	// calmSince is when the last fault began or ended, and calmGrade that of all voters.
	calmSince time.Time
	calmGrade grade
	// The last time that a link was slow, and that anything was.
	slowLinkAt, slowAt time.Time
	// clockTrusted is false once a cluster of one has had a wrong clock, which it believes.
	clockTrusted bool
	clockJumped  bool // on any machine, at any time
	lag          lagWatch

	waiting              map[*client]bool
	servedAt, promptlyAt map[string]time.Time // by node ID
}

func (j *judge) init() {
	j.leaders, j.digests, j.waiting, j.clockTrusted = map[string]*machine{}, map[uint64]string{}, map[*client]bool{}, true
	j.lag.behindAt = map[*machine]time.Time{}
	j.servedAt, j.promptlyAt = map[string]time.Time{}, map[string]time.Time{}
}

func (j *judge) elected(m *machine, term string) error {
	if other := j.leaders[term]; other != nil {
		return fmt.Errorf("two leaders: %s and %s have won term %s", other, m, term)
	}
	j.leaders[term], j.electedAt = m, time.Now()
	return nil
}

func (j *judge) joined(m *machine, cluster string) error {
	if j.cluster != "" && j.cluster != cluster {
		return fmt.Errorf("two clusters: %s is in %s, not %s", m, cluster, j.cluster)
	}
	j.cluster = cluster
	return nil
}

func (j *judge) served(m *machine, took time.Duration) {
	j.servedAt[m.id] = time.Now()
	if took <= promptWrite {
		j.promptlyAt[m.id] = time.Now()
	}
}

// servedLately reports whether machines have served in the last second, under a leader that is no longer new.
func (j *judge) servedLately(machines ...*machine) bool {
	return time.Since(j.electedAt) > 3*time.Second &&
		!slices.ContainsFunc(machines, func(m *machine) bool { return time.Since(j.promptlyAt[m.id]) > time.Second })
}

// reassess follows a change to a machine, a link or the membership. The caller holds mu.
func (w *world) reassess() {
	w.judge.calmSince = time.Now()
	w.assess()
}

func (w *world) assess() {
	j, now := &w.judge, time.Now()
	var all group
	for g := range group(1 << machineCount) {
		reached := broken
		if w.founded && w.isMajority(g) {
			reached = w.gradeOf(g)
		}
		for level := slow; level <= sound; level++ {
			if since := &j.since[level][g]; reached < level {
				*since = time.Time{}
			} else if since.IsZero() {
				*since = now
			}
		}
	}
	for _, m := range w.machines {
		if m.wanted {
			all |= 1 << m.index
		}
		j.clockJumped = j.clockJumped || m.state.clockShift != 0
		if m.state.clockShift != 0 && slices.ContainsFunc(w.roster.possible, func(v voters) bool { return slices.Equal(v, voters{m.id}) }) {
			j.clockTrusted = false
		}
	}
	if grade := w.gradeOf(all); grade != j.calmGrade || j.since[slow][all].IsZero() {
		j.calmSince, j.calmGrade = now, grade
	}
	links, disks := w.slowness()
	if links {
		j.slowLinkAt = now
	}
	if links || disks {
		j.slowAt = now
	}
}

var bounds = [...]time.Duration{slow: slowBound, sound: promptBound}

// judgeReply allows only the promised errors. A member of a cluster that has long been
// whole may give none, nor be slow if nothing else is.
func (w *world) judgeReply(m *machine, command []string, r cluster.Reply, sent time.Time) error {
	j := &w.judge
	calm := !w.diverges && j.calmGrade != broken && sent.Sub(j.calmSince) > bounds[j.calmGrade] && !w.roster.mayLack(m.id)
	switch {
	case calm && j.calmGrade == sound && time.Since(sent) > promptWrite:
		return fmt.Errorf("a needless wait: %s took %v for %.40q, though nothing had been broken for %v", m, time.Since(sent), command, sent.Sub(j.calmSince))
	case r.Err() == nil || workload.IsAnswer(r):
		w.totals.succeeded++
		return nil
	case !refused(r) && !r.Is("UNCERTAIN"):
		return fmt.Errorf("%s answered %.40q with %v", m, command, r)
	case r.Is("MISCONF") && slices.ContainsFunc(w.machines, func(m *machine) bool { return m.state.filled }):
	case j.calmGrade == slow && j.lag.behindSince(m, sent):
	case calm:
		return fmt.Errorf("a needless error: %s answered %.40q with %v, though nothing had been broken for %v", m, command, r, sent.Sub(j.calmSince))
	}
	w.totals.failed++
	return nil
}

func (w *world) watch() {
	for w.sleep(judgeTick) {
		w.locked(func() {
			w.assess() // disks fill by themselves
			w.judge.lag.look(w.running())
			w.record(w.checkAnswers())
			if w.diverges {
				w.record(w.checkVerdicts())
				return
			}
			w.record(w.checkService())
			w.record(w.checkDigests())
		})
	}
}

func (w *world) checkAnswers() error {
	for c := range w.judge.waiting {
		if c.run == c.process && !c.excused() && time.Since(c.sent) > answerBound && time.Since(w.judge.slowAt) > answerBound {
			return fmt.Errorf("no answer: a command to %s has waited %v", c.name, time.Since(c.sent))
		}
	}
	return nil
}

// checkService wants writes through a majority. That need not be the one that is sound:
// where several overlap, no leader may be able to reach them all.
func (w *world) checkService() error {
	j := &w.judge
	for level := sound; level >= slow && !w.idle; level-- {
		bound, last := bounds[level], j.servedAt
		if level == sound && time.Since(j.slowLinkAt) > bound {
			last = j.promptlyAt
		} else {
			bound = slowBound // even a sound majority may have its leader behind a slow link
		}
		g := slices.IndexFunc(j.since[level][:], func(since time.Time) bool { return !since.IsZero() && time.Since(since) > bound })
		if g < 0 {
			continue
		}
		w.totals.judgedTicks++
		served := func(id string) bool { return time.Since(last[id]) < bound }
		if !slices.ContainsFunc(w.roster.possible, func(v voters) bool { return v.majority(served) }) {
			return fmt.Errorf("no service: %v have been a working majority for %v", w.machinesOf(group(g)), bound)
		}
		return nil
	}
	return nil
}

// checkDigests compares those that nodes take by themselves, at the same entries.
func (w *world) checkDigests() error {
	for _, m := range w.running() {
		for _, check := range m.node().FSM().Checks() {
			if other, seen := w.judge.digests[check.Index]; seen && other != check.Digest {
				return fmt.Errorf("unequal states: %s differs from another node at entry %d", m, check.Index)
			}
			w.judge.digests[check.Index] = check.Digest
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
		return len(w.roster.possible) == 1 && !slices.ContainsFunc(w.machines, func(m *machine) bool {
			return m.wanted && (m.node() == nil || w.roster.mayLack(m.id))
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
	for _, k := range ask(m.world, func() []*key { return m.ledger.keys }) {
		if !c.readKey(k, "READONLY") {
			return false
		}
	}
	canary := c.exchange([]string{"DEL", "large"}, []string{"EXISTS", canaryKey})[1]
	if canary.Text == "0" && ask(m.world, func() bool { return m.judge.clockTrusted }) {
		m.violated("a wrong clock was believed: %s has expired a key that had weeks to live", m)
	}
	return canary.Kind == ':'
}
