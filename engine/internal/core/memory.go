package core

import "math"

// ErrOOM refuses a DenyOOM command.
const ErrOOM Error = "OOM command not allowed when used memory > 'maxmemory'."

// policy says which keys may be evicted, and which of them go first.
type policy struct {
	name     string
	volatile bool // only keys with a deadline
	order    evictionOrder
}

type evictionOrder uint8

const (
	never evictionOrder = iota
	byRecency
	byFrequency
	byChance
	byDeadline
)

var policies = [...]policy{
	{"volatile-lru", true, byRecency},
	{"volatile-lfu", true, byFrequency},
	{"volatile-random", true, byChance},
	{"volatile-ttl", true, byDeadline},
	{"allkeys-lru", false, byRecency},
	{"allkeys-lfu", false, byFrequency},
	{"allkeys-random", false, byChance},
	{"noeviction", false, never},
}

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
	for _, p := range policies {
		names = append(names, p.name)
	}
	return EnumSetting(names...)(text)
}

// memorySettings repeats the settings that every command consults.
type memorySettings struct {
	limit                   int64
	policy                  policy
	samples                 int
	logFactor, decaySeconds uint64
	shares                  Shares
	maxSteps                int64
}

func (s *State) cacheMemorySettings() {
	s.memory = memorySettings{
		limit:        s.Setting(maxMemory),
		policy:       policies[s.Setting(memoryPolicy)],
		samples:      int(s.Setting(memorySamples)),
		logFactor:    uint64(s.Setting(lfuLogFactor)),
		decaySeconds: 60 * uint64(s.Setting(lfuDecayTime)),
		shares:       SharesOf(s.NodeLimit()),
		maxSteps:     math.MaxInt64,
	}
	if s.Level() == Level1 {
		return
	}
	m := &s.memory
	m.maxSteps, m.shares.Data = s.Setting(commandMaxSteps), s.CeilingWith(s.NodeLimit())
	// Eviction follows a write, so it has to keep the data some way below the ceiling.
	if m.policy.order != never {
		m.limit = min(m.limit, m.shares.Data-m.shares.Data/8)
	}
}

// MemoryLimit returns maxmemory and maxmemory-policy.
func (s *State) MemoryLimit() (bytes int64, policy string) {
	return s.Setting(maxMemory), s.memory.policy.name
}

func (s *State) overLimit() bool { return s.memory.limit != 0 && s.UsedMemory() > s.memory.limit }

// OutOfMemory reports whether the data is above maxmemory with nothing left to
// evict. A connection then refuses, with ErrOOM, to queue commands for EXEC.
func (s *State) OutOfMemory() bool { return s.overLimit() && s.evictable() == 0 }

// BeganOutOfMemory returns what OutOfMemory did before the operation. A DenyOOM
// command is then refused, unless it is Nested: transactions and scripts have
// their own rules, and once begun they are not cut short.
func (c *Ctx) BeganOutOfMemory() bool { return c.oom }
