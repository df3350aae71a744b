package core

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
)

// ErrOOM refuses a DenyOOM command.
const ErrOOM Error = "OOM command not allowed when used memory > 'maxmemory'."

var (
	maxMemory = &Setting{
		Name: "maxmemory", Default: "0", Parse: MemorySetting(0, math.MaxInt64),
		Summary: "The limit on accounted memory, or 0 for none.",
	}
	memoryPolicy = &Setting{
		Name: "maxmemory-policy", Default: "noeviction", Parse: parsePolicy,
		Summary: "Which keys are evicted to stay within maxmemory.",
	}
	memorySamples = &Setting{
		Name: "maxmemory-samples", Default: "5", Parse: IntSetting(1, math.MaxInt32),
		Summary: "How hard LRU and LFU eviction look for the best key; above 64 has no further effect.",
	}
	lfuLogFactor = &Setting{
		Name: "lfu-log-factor", Default: "10", Parse: IntSetting(0, math.MaxInt32),
		Summary: "How much more slowly a key's count of uses rises with each step.",
	}
	lfuDecayTime = &Setting{
		Name: "lfu-decay-time", Default: "1", Parse: IntSetting(0, math.MaxInt32),
		Summary: "The minutes without use that lower a key's count by one, or 0 for never.",
	}
)

func parsePolicy(text string) (SettingValue, error) {
	var names []string
	for _, p := range eviction.Policies() {
		names = append(names, p.Name())
	}
	return EnumSetting(names...)(text)
}

// memorySettings repeats the settings that every command consults.
type memorySettings struct {
	limit    int64
	eviction eviction.Rules
	shares   quota.Shares
	maxSteps int64
	notifies bool // some keyspace events are enabled
}

func (s *State) cacheMemorySettings() {
	s.memory = memorySettings{
		limit: s.layout.shareOf(s.Setting(maxMemory)),
		eviction: eviction.Rules{
			Policy:       eviction.Policies()[s.Setting(memoryPolicy)],
			Samples:      int(s.Setting(memorySamples)),
			LogFactor:    uint64(s.Setting(lfuLogFactor)),
			DecaySeconds: 60 * uint64(s.Setting(lfuDecayTime)),
		},
		shares:   s.layout.divide(quota.SharesOf(s.NodeLimit())),
		maxSteps: math.MaxInt64,
		notifies: s.Setting(keyspaceEvents) != 0,
	}
	if s.Level() == Level1 {
		return
	}
	m := &s.memory
	m.maxSteps, m.shares.Data = s.Setting(commandMaxSteps), s.CeilingWith(s.NodeLimit())
	// Eviction follows a write, so it has to keep the data some way below the ceiling.
	if m.eviction.Policy.Evicts() {
		m.limit = min(m.limit, m.shares.Data-m.shares.Data/8)
	}
}

// MemoryLimit returns maxmemory and maxmemory-policy.
func (s *State) MemoryLimit() (bytes int64, policy string) {
	return s.Setting(maxMemory), s.memory.eviction.Policy.Name()
}

func (s *State) overLimit() bool { return s.memory.limit != 0 && s.UsedMemory() > s.memory.limit }

// OutOfMemory reports whether the data is above maxmemory with nothing left to
// evict. A connection then refuses, with ErrOOM, to queue commands for EXEC.
func (s *State) OutOfMemory() bool { return s.overLimit() && s.evictable() == 0 }

// BeganOutOfMemory returns what OutOfMemory did before the operation. A DenyOOM
// command is then refused, unless it is Nested: transactions and scripts have
// their own rules, and once begun they are not cut short.
func (c *Ctx) BeganOutOfMemory() bool { return c.oom }

// UsedMemory returns the bytes accounted to the databases and their keys.
func (s *State) UsedMemory() int64 {
	bytes := int64(keyspace.EmptyBytes)
	for _, db := range s.dbs {
		bytes += db.Size()
	}
	return bytes
}

func (s *State) evictable() (keys int) { return s.memory.eviction.Candidates(s.dbs[:]) }

func (s *State) evictionDue() bool { return s.overLimit() && s.evictable() > 0 }

// evict removes up to limit keys, while the data is above maxmemory. It follows each logged
// operation, so the next one, or a read, finds the data within maxmemory. What is beyond the
// limit is left to later operations and to Runner.Begin.
func (r *Runner) evict(s *State, limit int) {
	if !s.evictionDue() {
		return
	}
	c := r.logged(s, nil, nil)
	for ; limit > 0 && s.evictionDue(); limit-- {
		db, victim := s.memory.eviction.Pick(s.dbs[:], c.Now, c.Rand)
		c.DB = db
		key := nocopy.Bytes(victim)
		_, found := c.Peek(key)
		if found { // else it has expired instead
			c.Delete(key)
			c.Notify(key, eventEvicted, "evicted")
			c.Host.Evicted.Add(1)
		}
	}
	c.settle()
	r.serveWaiters(s)
}
