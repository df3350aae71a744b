package raftnode

import (
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// clock is the cluster's time: this machine's monotonic clock, plus an offset
// that is only ever taken from a wall clock that a majority agrees with. A wall
// clock that jumps a year therefore expires nothing.
type clock struct {
	start  time.Time
	offset atomic.Int64 // Unix milliseconds at start; 0 until known
}

// init starts the clock at a whole millisecond of the wall clock, so that the two move in step.
func (c *clock) init() {
	now := time.Now()
	c.start = now.Add(-time.Duration(now.Nanosecond()) % time.Millisecond)
}

// offsetOf returns the offset at which the clock shows what wall does. It reads again
// if it was interrupted, since the clock would be wrong by that long.
func (c *clock) offsetOf(wall func() time.Time) int64 {
	const maxTries, maxReadTime = 3, 100 * time.Microsecond
	for tries := 1; ; tries++ {
		before := time.Since(c.start)
		atStart := wall().Add(-before)
		if time.Since(c.start)-before < maxReadTime || tries == maxTries {
			return atStart.Round(time.Millisecond).UnixMilli()
		}
	}
}

func (c *clock) elapsed() int64 { return time.Since(c.start).Milliseconds() }

// now returns Unix milliseconds.
func (c *clock) now() int64 { return c.offset.Load() + c.elapsed() }

func (c *clock) set(unixMillis int64) { c.offset.Store(unixMillis - c.elapsed()) }

// startFrom lets time run on from the log's, if nothing better is known.
func (c *clock) startFrom(unixMillis int64) { c.offset.CompareAndSwap(0, unixMillis-c.elapsed()) }

// adoptClockOf takes the time from the node with that ID, if a majority of the
// voters' clocks are near it.
func (t *term) adoptClockOf(id string, reports map[string]report) bool {
	candidate, ok := reports[id]
	if ok = ok && t.vouchedFor(candidate, reports); ok {
		t.clock.offset.Store(candidate.clockOffset)
	}
	return ok
}

func (t *term) vouchedFor(candidate report, reports map[string]report) bool {
	return transport.Majority(t.members(), func(id string) bool {
		r, ok := reports[id]
		return ok && max(r.clockOffset-candidate.clockOffset, candidate.clockOffset-r.clockOffset) <= t.config.MaxClockSkew.Milliseconds()
	})
}

// clockVouched adopts this node's wall clock if the reports allow, or else the
// majority's, and reports whether it did either.
func (t *term) clockVouched(reports map[string]report) bool {
	if t.adoptClockOf(t.id, reports) {
		return true
	}
	for id := range reports {
		if t.adoptClockOf(id, reports) {
			return true
		}
	}
	return false
}

// judgeClock keeps the clock set, and reports whether a majority agrees on a time
// that is not this node's, in which case another should lead.
func (t *term) judgeClock(reports map[string]report) (outvoted bool) {
	if t.adoptClockOf(t.id, reports) {
		return false
	}
	outvoted = t.clockVouched(reports)
	ahead := time.Duration(reports[t.id].clockOffset-t.clock.offset.Load()) * time.Millisecond
	if outvoted {
		t.logger.Warn("this node's clock is far from the majority's: it stamps nothing with it, and hands over leadership", "ahead", ahead)
	} else if transport.Majority(t.members(), func(id string) bool { return reports[id].ID != "" }) {
		t.logger.Warn("no majority of clocks agrees: time runs on from the last agreed value", "ahead", ahead)
	}
	return outvoted
}
