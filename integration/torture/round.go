// Package torture checks Redoubt's promises on real processes under faults.
// docs/testing.md describes the method, and the tests here are its entry points.
//
// A round starts a cluster, runs workloads through every node while a schedule
// breaks and heals it, and then checks what the clients saw. To cover a new
// feature, write a workload in a file of its own and list it in allWorkloads.
package torture

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	shared "github.com/redoubt-kv/redoubt/integration/internal/workload"
)

const (
	// A workload's clients all act once a beat. That makes them contend, at a
	// small part of the load that free-running ones would need for it.
	beatPerNode = 40 * time.Millisecond
	beatJitter  = 3 * time.Millisecond
	// calm is the time between healing and the next fault.
	calm = 400 * time.Millisecond
	// minAcked is how many commands of each workload must succeed per step.
	minAcked = 10
	// maxViolations bounds a report: one cause tends to have many effects.
	maxViolations = 20
)

// A workload is clients, and the check of what they saw.
type workload interface {
	// roles returns what clients do in one beat. Each role gets a client on every
	// node, and they run at the same time.
	roles() []func(*client)
	// check runs alone, once the cluster is healed and the clients have stopped.
	// It reads the final state through c, and reports to c.violated.
	check(c *client)
}

// allWorkloads returns those that can run at a feature level. 0 is the newest.
func allWorkloads(level int, layout shared.Layout) map[string]workload {
	// Each of these takes many keys, which fall into all shards.
	all := map[string]workload{
		"register": newRegisters(), "counter": newCounters(), "list": newLists(), "multi-key": newMultiKeys(), "script": newScripts(),
	}
	for name, at := range map[string]func(tag string) workload{
		"ttl":    func(tag string) workload { return &expiries{tag: tag} },
		"spop":   func(tag string) workload { return &setPops{key: tag + "set"} },
		"queue":  func(tag string) workload { return &queue{key: tag + "queue", moved: tag + "moved"} },
		"stream": func(tag string) workload { return &stream{key: tag + "stream"} },
		"bank":   func(tag string) workload { return &bank{tag: tag} },
		"lock":   func(tag string) workload { return &locking{mutex: tag + "mutex", guarded: tag + "guarded"} },
		"watch":  func(tag string) workload { return &watching{store: tag + "config"} },
	} {
		all[name] = spread(layout.Homes(name), at)
	}
	if level == 0 || level >= shared.Level {
		for name, w := range shared.Coordination(layout) {
			all[name] = sharedWorkload{w}
		}
	}
	for name, w := range shared.AcrossShards(layout) {
		all[name] = sharedWorkload{w}
	}
	return all
}

// plan describes a round.
type plan struct {
	name      string
	seed      uint64
	cluster   cluster.Config
	workloads []string // all, if empty
	level     int      // the cluster's first feature level, if that may not be the newest
	schedule  schedule
	// The round ends after this many steps and this much time.
	steps    int
	duration time.Duration
	// unpaced lets the clients run free, with deep pipelines.
	unpaced bool
	// expectViolation keeps no artifacts of a failure.
	expectViolation bool
}

// round is a plan being carried out.
type round struct {
	plan
	rig      *rig
	began    time.Time
	clients  int
	tallies  map[string]*tally
	running  sync.WaitGroup // the clients
	answers  watchdog
	commands atomic.Int64 // how many have been sent

	mu      sync.Mutex
	report  report
	journal strings.Builder
}

func (r *round) now() time.Duration { return time.Since(r.began) }

func (r *round) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintf(&r.journal, "%s %7.3f %s\n", time.Now().Format("15:04:05.000"), r.now().Seconds(), fmt.Sprintf(format, args...))
}

func (r *round) violated(format string, args ...any) {
	r.note("VIOLATION "+format, args...)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.report.violations) < maxViolations {
		r.report.violations = append(r.report.violations, fmt.Sprintf(format, args...))
	}
}

// run carries out the plan. An error means that the harness could not.
func (p plan) run() (report, error) {
	rig, err := startRig(p.cluster, p.seed)
	if err != nil {
		return report{}, err
	}
	defer rig.close()
	r := &round{plan: p, rig: rig, began: time.Now(), tallies: map[string]*tally{}, report: newReport()}
	r.report.add(report{rounds: 1, sharded: min(1, p.cluster.Shards)})
	workloads := allWorkloads(p.level, rig.layout)
	stop, stopWatchdog := make(chan struct{}), r.answers.start()
	for _, name := range slices.Sorted(maps.Keys(workloads)) {
		if len(p.workloads) == 0 || slices.Contains(p.workloads, name) {
			r.tallies[name] = new(tally)
			r.startClients(workloads[name], r.tallies[name], stop)
		}
	}
	steps, err := r.torment()
	close(stop)
	if err != nil {
		r.violated("%v", err)
		cluster.Kill(rig.Nodes()...) // releases the clients
	}
	r.running.Wait()
	stopWatchdog()
	r.report.loaded = r.now()
	for name, t := range r.tallies {
		r.report.add(report{acked: t.acked.Load(), open: t.open.Load(), unavailable: t.unavailable.Load()})
		if err == nil {
			r.check(name, workloads[name], steps)
		}
	}
	if err == nil {
		if err := errors.Join(rig.crashes(), rig.replicasAgree()); err != nil {
			r.violated("%v", err)
		}
	}
	if len(r.report.violations) == 0 || p.expectViolation {
		return r.report, nil
	}
	err = os.WriteFile(filepath.Join(rig.dir, "faults.log"), []byte(r.journal.String()), 0o644)
	dir, keepErr := rig.keep(fmt.Sprintf("%s-seed%d", p.name, p.seed))
	r.report.artifacts = dir
	return r.report, errors.Join(err, keepErr)
}

func (r *round) newClient(n *cluster.Node, t *tally) *client {
	r.clients++
	return &client{round: r, id: r.clients, node: n, tally: t, dice: rand.New(rand.NewPCG(r.seed, uint64(r.clients)<<8))}
}

func (r *round) startClients(w workload, t *tally, stop <-chan struct{}) {
	nodes := r.rig.Nodes()
	beat := beatPerNode * time.Duration(len(nodes))
	phase := time.Duration(r.rig.rng.Int64N(int64(beat)))
	for _, role := range w.roles() {
		for _, n := range nodes {
			c := r.newClient(n, t)
			r.answers.watch(c)
			r.running.Go(func() {
				defer c.hangUp()
				for {
					pause := beat - (r.now()+phase)%beat + time.Duration(c.dice.Int64N(int64(beatJitter)))
					if c.runsFree() {
						pause = 0
					}
					select {
					case <-stop:
						return
					case <-time.After(pause):
						role(c)
					}
				}
			})
		}
	}
}

// send has a new client send one command, whose answer only the watchdog cares about.
func (r *round) send(via *cluster.Node, args ...string) {
	c := r.newClient(via, new(tally))
	r.answers.watch(c)
	r.running.Go(func() {
		defer c.hangUp()
		c.do(args...)
	})
}

// torment follows the schedule. It leaves the cluster healed, unless it fails.
func (r *round) torment() (steps int, err error) {
	dice := rand.New(rand.NewPCG(r.seed, 2))
	for ; ; steps++ {
		if time.Sleep(calm); steps >= r.steps && (r.now() >= r.duration || r.historyFull()) {
			return steps, nil
		}
		group := r.rig.aim(dice)
		leader, err := r.rig.leaderOf(group)
		if err != nil {
			return steps, err
		}
		next := r.schedule()
		r.answers.beginStep(next)
		hold := next.hold / time.Duration(len(next.faults))
		for i, f := range next.faults {
			if i > 0 {
				time.Sleep(hold)
			}
			s := scene{r.rig, rand.New(rand.NewPCG(dice.Uint64(), 0)), group, leader, r.rig.Nodes(), r.send}
			s.dice.Shuffle(len(s.victims), func(i, j int) { s.victims[i], s.victims[j] = s.victims[j], s.victims[i] })
			if s.dice.IntN(2) == 0 {
				s.victims = append([]*cluster.Node{leader}, without(s.victims, leader)...)
			}
			r.note("%s: leader %s of group %d, victims from %s", f.name, leader.Name, group, names(s.victims))
			r.report.faults[f.name]++
			if err := errors.Join(r.rig.crashes(), f.inject(s)); err != nil {
				return steps, fmt.Errorf("%s: %w", f.name, err)
			}
		}
		r.endure(next, hold)
		r.note("heal")
		recovery, err := r.rig.heal()
		if err != nil {
			return steps, err
		}
		r.note("service resumed after %v", recovery)
		r.report.slowestRecovery = max(r.report.slowestRecovery, recovery)
	}
}

func (r *round) check(name string, w workload, steps int) {
	if got := r.tallies[name].acked.Load(); got < int64(minAcked*steps) {
		r.violated("too few commands of the %s workload succeeded: %d in %d steps", name, got, steps)
	}
	c := r.newClient(r.rig.Nodes()[0], new(tally))
	defer c.hangUp()
	w.check(c)
}
