package api

import (
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// maxSlowLogEntries bounds the slow log, whose entries take up to 6 KiB each.
const maxSlowLogEntries = 100_000

var (
	slowLogThreshold = &engine.Setting{
		Name: "slowlog-log-slower-than", Default: "10000", Parse: engine.IntSetting(-1, math.MaxInt64),
		Summary: "The microseconds of work from which a command enters the slow log, or -1 for never.",
	}
	slowLogMaxLen = &engine.Setting{
		Name: "slowlog-max-len", Default: "128", Parse: engine.IntSetting(0, maxSlowLogEntries),
		Summary: "How many entries each node's slow log keeps.",
	}
	spikeThreshold = &engine.Setting{
		Name: "latency-monitor-threshold", Default: "0", Parse: engine.IntSetting(0, math.MaxInt64),
		Summary: "The milliseconds of work from which LATENCY records a command, or 0 for never.",
	}
	trackingMaxKeys = &engine.Setting{
		Name: "tracking-table-max-keys", Default: "1000000", Parse: engine.IntSetting(0, math.MaxInt64),
		Summary: "How many keys each node tracks for caching clients, or 0 for as many as fit in 256 MiB.",
	}
)

func serverSettings() []*engine.Setting {
	settings := []*engine.Setting{
		slowLogThreshold, slowLogMaxLen, spikeThreshold, trackingMaxKeys,
		fixedSetting("appendonly", "yes", "every write is in the Raft log"),
		fixedSetting("appendfsync", "always", "every write is synced before its reply"),
		fixedSetting("save", "", "snapshots follow the growth of the log"),
	}
	for _, occasion := range []string{"eviction", "expire", "server-del", "user-del", "user-flush"} {
		settings = append(settings, &engine.Setting{
			Name: "lazyfree-lazy-" + occasion, Default: "no", Parse: engine.BoolSetting,
			Summary: "No effect: memory is always freed in the background.",
		})
	}
	return settings
}

// fixedSetting declares a setting of Redis that can have only one value here.
func fixedSetting(name, value, reason string) *engine.Setting {
	return &engine.Setting{Name: name, Default: value, Summary: "Takes no other value: " + reason + ".", Parse: func(text string) (engine.SettingValue, error) {
		if !strings.EqualFold(text, value) {
			return engine.SettingValue{}, fmt.Errorf("argument must be '%s': %s", value, reason)
		}
		return engine.SettingValue{Text: value}, nil
	}}
}

// mirror repeats what connections need of the replicated state for every command,
// so that they need not take its lock.
type mirror struct {
	slowMicros, spikeMillis atomic.Int64
	outOfMemory             atomic.Bool
	requestShare            atomic.Int64

	// Used only by follow.
	state    *engine.State
	revision uint64
}

// follow brings the mirror up to date, and reports whether settings may have changed.
func (m *mirror) follow(state *engine.State) bool {
	if oom := state.OutOfMemory(); oom != m.outOfMemory.Load() {
		m.outOfMemory.Store(oom)
	}
	if state == m.state && state.SettingsRevision() == m.revision {
		return false
	}
	m.requestShare.Store(state.Shares().Request)
	m.state, m.revision = state, state.SettingsRevision()
	m.slowMicros.Store(state.Setting(slowLogThreshold))
	m.spikeMillis.Store(state.Setting(spikeThreshold))
	return true
}

func (m *mirror) isSlow(took time.Duration) bool {
	threshold := m.slowMicros.Load()
	return threshold >= 0 && took.Microseconds() >= threshold
}

func (m *mirror) isSpike(took time.Duration) bool {
	threshold := m.spikeMillis.Load()
	return threshold > 0 && took.Milliseconds() >= threshold
}
