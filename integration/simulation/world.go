// Package simulation checks Redoubt's promises on whole nodes that run in one process,
// under testing/synctest, on a network and disks in memory. docs/testing.md describes
// the method, and the tests here are its entry points.
//
// A world is five machines, some of which run a node. A schedule or a test breaks it,
// clients use every node, and a judge checks the promises while the faults last.
//
// One mutex guards a world, its machines and its records. Nobody holds it while
// waiting, or while calling a node for more than its status: log messages take it.
package simulation

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simdisk"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"github.com/redoubt-kv/redoubt/integration/internal/workload"
)

const (
	machineCount = 5
	latency      = 200 * time.Microsecond
	quickSync    = 500 * time.Microsecond
	diskBytes    = 1 << 30
)

// setup is what stays the same for the life of a world.
type setup struct {
	seed     uint64
	founders int
	shards   int // 0 is unsharded
	// snapshotEntries is the only flag that may differ from its default.
	snapshotEntries uint64
	secret          bool
	// ballast makes the data larger than the room that a node keeps free on its disk.
	ballast bool
	// largeWrites makes clients send values of up to 300 KB. waiters adds blocked clients.
	largeWrites, waiters bool
	// coordinates adds the workloads of leases, tokens, guards, subscriptions and ONCE.
	coordinates bool
	// idle leaves all commands to the test.
	idle bool
	// diverges says that a replica of the last group will get a stray key, and may then refuse service.
	diverges bool
	// heldLevel is the first founder's --max-feature-level.
	heldLevel uint64
}

type world struct {
	setup
	ctx      context.Context // ends when the world does
	end      context.CancelFunc
	workers  sync.WaitGroup
	began    time.Time
	network  *simnet.Network
	outside  *simnet.Process // the clients', whose links never break
	machines []*machine
	layout   workload.Layout
	groups   []*raftGroup // by number
	trace    trace

	mu           sync.Mutex
	dice         *rand.Rand // for what need not repeat with the seed
	conditions   []*condition
	links        [machineCount][machineCount]simnet.Link
	founded      bool
	addresses    int // handed out so far
	coordination coordination
	openOrders   int // of an operator, not yet answered
	judge        judge
	triggers     map[string]func(*machine) // by log message
	violation    string                    // the first
	totals       totals
}

// newWorld starts the founders.
func newWorld(s setup) *world {
	w := &world{setup: s, began: time.Now(), network: simnet.New(latency, s.seed), dice: rand.New(rand.NewPCG(s.seed, 1))}
	w.ctx, w.end = context.WithCancel(context.Background())
	w.outside, w.triggers = w.network.Start("clients"), map[string]func(*machine){}
	w.totals = totals{rounds: 1, sharded: min(1, s.shards), faults: map[string]int{}, checked: map[string]int{}}
	w.layout = workload.LayoutOf(s.shards)
	for number := range s.shards + 1 {
		w.groups = append(w.groups, w.newGroup(number))
	}
	w.judge.init()
	if s.coordinates {
		w.coordination.add(workload.Coordination(w.layout))
	}
	if !s.idle {
		w.coordination.add(workload.AcrossShards(w.layout))
	}
	for i := range machineCount {
		w.machines = append(w.machines, &machine{
			world: w, index: i, name: fmt.Sprint("n", i+1), addr: w.newAddress(), disk: simdisk.New(diskBytes),
			wanted: i < s.founders, changed: make(chan struct{}, 1),
		})
	}
	w.machines[0].maxLevel = s.heldLevel
	w.note("%+v", s)
	w.locked(w.applyConditions)
	for _, m := range w.machines {
		w.workers.Go(m.supervise)
	}
	w.workers.Go(w.killAll)
	return w
}

// found waits for the first start, and stores what later checks look for.
func (w *world) found() {
	for _, m := range w.machines[:w.founders] {
		for _, g := range w.owners() {
			if !w.await(promptBound, func() bool { return m.do("SET", g.tag+canaryKey, "1", "EX", canarySeconds).Text == "OK" }) {
				w.violated("%s does not serve after the first start", m.name)
			}
		}
	}
	if w.ballast {
		w.machines[0].do("SETRANGE", w.owners()[0].tag+"ballast", fmt.Sprint(ballastBytes), "x")
	}
	w.locked(func() {
		var founders voters
		for _, m := range w.running() {
			founders = append(founders, m.id)
		}
		w.founded = true
		for _, g := range w.groups {
			g.roster.possible = []voters{founders}
		}
		w.reassess()
	})
	for _, g := range w.groups {
		w.workers.Go(g.followMembership)
	}
	w.workers.Go(w.watch)
}

// killAll ends every process with the world, and so every command that still waits.
func (w *world) killAll() {
	<-w.ctx.Done()
	w.locked(func() {
		for _, m := range w.machines {
			m.kill(false)
		}
	})
	w.outside.Kill(false)
}

func (w *world) close() {
	w.end()
	w.workers.Wait()
	w.totals.clusterTime = time.Since(w.began)
}

func (w *world) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// ask returns what f finds under the world's lock.
func ask[T any](w *world, f func() T) T {
	w.mu.Lock()
	defer w.mu.Unlock()
	return f()
}

func (w *world) newAddress() string {
	w.addresses++
	return fmt.Sprintf("10.0.0.%d:16379", w.addresses)
}

// sleep reports whether the world still exists after d.
func (w *world) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-w.ctx.Done():
	}
	return w.ctx.Err() == nil
}

// await reports whether holds returns true within the limit.
func (w *world) await(limit time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(limit); !holds(); {
		if !w.sleep(20*time.Millisecond) || time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (w *world) note(format string, args ...any) {
	w.trace.add(time.Since(w.began), "--", fmt.Sprintf(format, args...))
}

func (w *world) violated(format string, args ...any) {
	w.locked(func() { w.record(fmt.Errorf(format, args...)) })
}

// record notes a violation, if err is one, and ends the world. The caller holds mu.
func (w *world) record(err error) {
	if err != nil && w.ctx.Err() == nil {
		w.note("VIOLATION %v", err)
		w.violation = fmt.Sprintf("at %.3f s: %v", time.Since(w.began).Seconds(), err)
		w.end()
	}
}

// running returns the machines that have a node. The caller holds mu.
func (w *world) running() []*machine {
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return m.node() == nil })
}

// leader returns the machine that leads group 0, or nil. The caller holds mu.
func (w *world) leader() *machine { return w.groups[0].leader() }

func (w *world) others(but ...*machine) []*machine {
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return slices.Contains(but, m) })
}

func pick[T any](dice *rand.Rand, options ...T) T { return options[dice.IntN(len(options))] }
