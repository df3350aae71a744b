package fsm

import (
	"slices"
	"sync"
	"time"
)

const (
	// checkBytesPerMilli spaces check points so that digests take about one percent of a core.
	checkBytesPerMilli = 2000
	keptChecks         = 8
)

// Check is the digest of the state at one index.
type Check struct {
	Index  uint64 `json:"index"`
	Digest string `json:"digest"`
}

// CheckPoint is an entry at which every replica digests its state.
type CheckPoint struct {
	// Index is 0 if none has been applied since the state was loaded.
	Index uint64
	// Applied is when this replica reached it, or else loaded its state.
	Applied time.Time
	// Spacing is how far apart check points should be, for that much data.
	Spacing time.Duration
}

// checks digests views in the background, one at a time. A replica that replays the
// log faster than that skips some, but never the latest.
type checks struct {
	off bool // for a Copy

	mu      sync.Mutex
	latest  CheckPoint
	recent  []Check
	waiting *View
	running bool
	resets  int // a digest that began before the latest is of a state that is gone
	workers sync.WaitGroup
}

// Checks returns the latest digests, oldest first.
func (f *FSM) Checks() []Check {
	f.checks.mu.Lock()
	defer f.checks.mu.Unlock()
	return slices.Clone(f.checks.recent)
}

// LatestCheckPoint returns the last one applied. Its digest may not be ready yet.
func (f *FSM) LatestCheckPoint() CheckPoint {
	f.checks.mu.Lock()
	defer f.checks.mu.Unlock()
	return f.checks.latest
}

// check makes the entry just applied a check point. The caller holds f.mu.
func (f *FSM) check(spacingMillis int64) {
	c := &f.checks
	if c.off {
		return
	}
	view, spacing := f.freeze(), time.Duration(spacingMillis)*time.Millisecond
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest, c.waiting = CheckPoint{view.Index, time.Now(), spacing}, view
	if !c.running {
		c.running = true
		c.workers.Go(c.digestWaiting)
	}
}

func (c *checks) digestWaiting() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.waiting != nil {
		view, resets := c.waiting, c.resets
		c.waiting = nil
		c.mu.Unlock()
		check := Check{view.Index, view.Digest()}
		c.mu.Lock()
		if resets == c.resets {
			c.recent = append(c.recent[max(0, len(c.recent)+1-keptChecks):], check)
		}
	}
	c.running = false
}

// reset forgets the digests of a state that another has replaced.
func (c *checks) reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest, c.recent, c.waiting = CheckPoint{Applied: time.Now()}, nil, nil
	c.resets++
}

func (c *checks) stop() {
	c.mu.Lock()
	c.waiting = nil
	c.mu.Unlock()
	c.workers.Wait()
}
