// Package settings declares the replicated settings that the server around the engine acts on,
// and repeats their values where connections can read them without the state machine's lock.
//
// Only group 0's state machine calls Mirror.Follow. The other methods are for any goroutine, and the
// package has no locks.
package settings

import (
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

const (
	// MaxSlowLogEntries bounds the slow log, whose entries take up to 6 KiB each.
	MaxSlowLogEntries = 100_000
	// maxACLLogEntries bounds ACL LOG, whose entries take a few KiB at most.
	maxACLLogEntries = 100_000
)

var (
	slowLogThreshold = &engine.Setting{
		Name: "slowlog-log-slower-than", Default: "10000", Parse: engine.IntSetting(-1, math.MaxInt64),
		Summary: "The microseconds of work from which a command enters the slow log, or -1 for never.",
	}
	slowLogMaxLen = &engine.Setting{
		Name: "slowlog-max-len", Default: "128", Parse: engine.IntSetting(0, MaxSlowLogEntries),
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
	splitMultiKey = &engine.Setting{
		Name: "split-multi-key", Level: engine.Level2, Default: "no", Parse: engine.BoolSetting,
		Summary: "Whether a sharded cluster splits MGET, MSET, DEL, UNLINK, EXISTS and TOUCH by slot, so that they are not atomic.",
	}
	aclLogMaxLen = &engine.Setting{
		Name: "acllog-max-len", Default: "128", Parse: engine.IntSetting(0, maxACLLogEntries),
		Summary: "How many entries each node's ACL LOG keeps.",
	}
)

// All returns the declarations, for the command table.
func All() []*engine.Setting {
	settings := []*engine.Setting{
		slowLogThreshold, slowLogMaxLen, spikeThreshold, trackingMaxKeys, aclLogMaxLen, splitMultiKey,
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

// Mirror repeats what connections need of the replicated state for every command.
type Mirror struct {
	slowMicros, spikeMillis atomic.Int64
	outOfMemory, splits     atomic.Bool
	requestShare            atomic.Int64

	// What Follow last copied the settings from.
	state    *engine.State
	revision uint64
}

// Sizes are the settings that bound a node's own tables.
type Sizes struct{ TrackedKeys, SlowLogEntries, ACLLogEntries int64 }

// Follow brings the mirror up to date. If the settings may have changed, it says so, and
// returns those that the caller has to pass on.
func (m *Mirror) Follow(state *engine.State) (sizes Sizes, changed bool) {
	if oom := state.OutOfMemory(); oom != m.outOfMemory.Load() {
		m.outOfMemory.Store(oom)
	}
	if state == m.state && state.SettingsRevision() == m.revision {
		return Sizes{}, false
	}
	m.requestShare.Store(state.Shares().Request)
	m.state, m.revision = state, state.SettingsRevision()
	m.slowMicros.Store(state.Setting(slowLogThreshold))
	m.splits.Store(state.Setting(splitMultiKey) != 0)
	m.spikeMillis.Store(state.Setting(spikeThreshold))
	return Sizes{state.Setting(trackingMaxKeys), state.Setting(slowLogMaxLen), state.Setting(aclLogMaxLen)}, true
}

// OutOfMemory reports whether the local replica refuses commands that add data.
func (m *Mirror) OutOfMemory() bool { return m.outOfMemory.Load() }

// SplitsMultiKey reports whether split-multi-key is on.
func (m *Mirror) SplitsMultiKey() bool { return m.splits.Load() }

// RequestShare returns the most that a request may take of the smallest member's memory.
func (m *Mirror) RequestShare() int64 { return m.requestShare.Load() }

// IsSlow reports whether a command that took so long belongs in the slow log.
func (m *Mirror) IsSlow(took time.Duration) bool {
	threshold := m.slowMicros.Load()
	return threshold >= 0 && took.Microseconds() >= threshold
}

// RecordsSpikes reports whether the latency monitor is on.
func (m *Mirror) RecordsSpikes() bool { return m.spikeMillis.Load() != 0 }

// IsSpike reports whether the latency monitor records a command that took so long.
func (m *Mirror) IsSpike(took time.Duration) bool {
	threshold := m.spikeMillis.Load()
	return threshold > 0 && took.Milliseconds() >= threshold
}
