package simulation

import (
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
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

// strayGroup returns the group whose replicas get stray keys.
func (w *world) strayGroup() *raftGroup { return w.groups[w.shards] }

// plantStrays has m's replica of that group add a stray key when one is due.
func (m *machine) plantStrays(config *raftnode.Config) {
	if m.shards == 0 {
		config.FSM.Settled = m.addingStrays(config.FSM.Settled)
		return
	}
	plain := config.ShardFSM
	config.ShardFSM = func(shard int) fsm.Config {
		c := plain(shard)
		if shard == m.strayGroup().number {
			c.Settled = m.addingStrays(c.Settled)
		}
		return c
	}
}

func (m *machine) addingStrays(settled func(*engine.State)) func(*engine.State) {
	var steps uint64
	return func(state *engine.State) {
		steps++
		if m.strayBytes.Load() > 0 && steps > m.strayAfter.Load() {
			state.Insert(strayDB, []byte(m.strayGroup().tag+strayKey), engine.Entry{Str: strings.Repeat("x", int(m.strayBytes.Swap(0)))})
		}
		if _, has := state.Stored(strayDB, m.strayGroup().tag+strayKey); has {
			m.hadStray.Store(true)
		}
		settled(state)
	}
}

// hasStray reports whether m runs a node whose state has the stray key.
func (m *machine) hasStray() (has bool) {
	if replica := ask(m.world, func() *raftnode.Group { return m.strayGroup().replica(m) }); replica != nil {
		replica.FSM().Inspect(func(state *engine.State) { _, has = state.Stored(strayDB, m.strayGroup().tag+strayKey) })
	}
	return has
}

// checkVerdicts takes the place of the checks of service and of equal states, once those may fail.
func (g *raftGroup) checkVerdicts() error {
	for _, m := range g.hosts() {
		if g.replica(m).Status().DivergedIndex != 0 && (!m.hadStray.Load() || g != g.strayGroup()) {
			return fmt.Errorf("a sound node was outvoted: %s", m)
		}
	}
	return nil
}
