package fsm

import (
	"slices"
	"sync"
)

// Replicas digest their state at the same entries: each time the log's clock
// passes a replicated mark. That takes no entry of its own, and the marks move
// apart as the data grows, so the work stays near one percent of a core.
const (
	minCheckMillis     = 5000
	checkBytesPerMilli = 2000
	keptChecks         = 4
)

// Check is the digest of the state at one index.
type Check struct {
	Index  uint64 `json:"index"`
	Digest string `json:"digest"`
}

type checks struct {
	mu      sync.Mutex
	recent  []Check
	running bool
	workers sync.WaitGroup
}

func (c *checks) stop() { c.workers.Wait() }

// Checks returns the latest digests, oldest first.
func (f *FSM) Checks() []Check {
	f.checks.mu.Lock()
	defer f.checks.mu.Unlock()
	return slices.Clone(f.checks.recent)
}

func (f *FSM) checkIfDue() {
	if f.state.Clock() < f.meta.nextCheck {
		return
	}
	f.meta.nextCheck = f.state.Clock() + max(minCheckMillis, f.state.UsedMemory()/checkBytesPerMilli)
	c := &f.checks
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running {
		return // replaying the log, faster than time passed
	}
	c.running = true
	view := f.freeze()
	c.workers.Go(func() {
		check := Check{view.Index, view.Digest()}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.recent = append(c.recent[max(0, len(c.recent)+1-keptChecks):], check)
		c.running = false
	})
}
