package simulation

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// shortRun is how many rounds run when no duration is given, from seed 1. The last is sharded.
	shortRun = 9
	// hangLimit is real time. A world's clock stops if a goroutine spins, or waits for a sync.Mutex.
	hangLimit = 5 * time.Minute
)

var (
	seedFlag     = flag.Uint64("seed", 0, "the seed of the first round; random if 0")
	durationFlag = flag.Duration("duration", 0, "how long a test of random faults starts new rounds")
	shardsFlag   = flag.Int("shards", -1, "how many shards each round of random faults has; by its seed if negative")
)

// simulate plays in a new world, and fails the test on a violation.
func simulate(t *testing.T, s setup, play func(*world)) totals {
	t.Helper()
	var current atomic.Pointer[world]
	hang := time.AfterFunc(hangLimit, func() {
		_ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 1)
		panic(fmt.Sprintf("seed %d hangs; trace in %s", s.seed, keepTrace(t, current.Load())))
	})
	defer hang.Stop()
	inBubble(t, func() {
		w := newWorld(s)
		current.Store(w)
		defer w.close()
		w.found()
		play(w)
	})
	w := current.Load()
	if w.violation != "" {
		t.Errorf("seed %d, trace in %s\nVIOLATION %s", s.seed, keepTrace(t, w), w.violation)
	}
	return w.totals
}

// inBubble is synctest.Test, but allows goroutines to stay behind: some of hashicorp/raft's
// futures never resolve once it has stopped.
func inBubble(t *testing.T, f func()) {
	ended := false
	defer func() {
		if ended {
			_ = recover()
		}
	}()
	synctest.Test(t, func(*testing.T) {
		f()
		time.Sleep(2 * stall) // such a goroutine keeps the pending timers alive, and they the whole world
		ended = true
	})
}

func keepTrace(t *testing.T, w *world) string {
	root, err := cluster.Root()
	dir := filepath.Join(root, "artifacts")
	path := filepath.Join(dir, fmt.Sprintf("%s-seed%d-%d.log", strings.ReplaceAll(t.Name(), "/", "-"), w.seed, os.Getpid()))
	if err == nil {
		err = os.MkdirAll(dir, 0o755)
	}
	if err == nil {
		err = os.WriteFile(path, w.trace.bytes(), 0o644)
	}
	if err != nil {
		return fmt.Sprint("no file: ", err)
	}
	return path
}

func TestSimulation(t *testing.T) {
	forSeeds(t, func(seed uint64) totals { return playRound(t, withShardsFlag(setupFor(seed))) })
}

func playRound(t *testing.T, s setup) totals {
	return simulate(t, s, func(w *world) { newSchedule(w).run() })
}

func withShardsFlag(s setup) setup {
	if *shardsFlag >= 0 {
		s.shards = *shardsFlag
	}
	return s
}

// forSeeds plays the rounds that the flags ask for.
func forSeeds(t *testing.T, round func(seed uint64) totals) {
	first := *seedFlag
	switch {
	case first == 0 && *durationFlag == 0:
		first = 1
	case first == 0:
		first = 1 + rand.Uint64N(1e9)
	}
	all, began := totals{faults: map[string]int{}, checked: map[string]int{}}, time.Now()
	more := func() bool {
		if *durationFlag == 0 {
			return all.rounds < shortRun
		}
		return all.rounds == 0 || time.Since(began) < *durationFlag
	}
	for seed := first; more() && !t.Failed(); seed++ {
		all.add(round(seed))
	}
	t.Logf("from seed %d, in %v:\n%v", first, time.Since(began).Round(time.Second), all)
}
