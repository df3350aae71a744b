package simulation

import (
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine"
)

// A stray key stands for a bug or a flipped bit: one replica has it, and no entry made it.
const (
	strayDB  = 15
	strayKey = "stray"
)

// strays is a machine's plan for such a key, and its record.
type strays struct {
	// A key of strayBytes, unless that is 0, appears once a run has applied strayAfter steps of the log.
	strayBytes atomic.Int64
	strayAfter atomic.Uint64
	hadStray   atomic.Bool
}

// plantStrays returns settled for m's state machine, which adds a stray key when one is due.
func (m *machine) plantStrays(settled func(*engine.State)) func(*engine.State) {
	var steps uint64
	return func(state *engine.State) {
		steps++
		if m.strayBytes.Load() > 0 && steps > m.strayAfter.Load() {
			state.Insert(strayDB, []byte(strayKey), engine.Entry{Str: strings.Repeat("x", int(m.strayBytes.Swap(0)))})
		}
		if _, has := state.Stored(strayDB, strayKey); has {
			m.hadStray.Store(true)
		}
		settled(state)
	}
}

// hasStray reports whether m runs a node whose state has the stray key.
func (m *machine) hasStray() (has bool) {
	if node := ask(m.world, m.node); node != nil {
		node.FSM().Inspect(func(state *engine.State) { _, has = state.Stored(strayDB, strayKey) })
	}
	return has
}

// checkVerdicts takes the place of the checks of service and of equal states, once those may fail.
func (w *world) checkVerdicts() error {
	for _, m := range w.running() {
		if m.node().Status().DivergedIndex != 0 && !m.hadStray.Load() {
			return fmt.Errorf("a sound node was outvoted: %s", m)
		}
	}
	return nil
}
