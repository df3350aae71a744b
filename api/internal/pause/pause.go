// Package pause keeps the CLIENT PAUSE of one node. A Gate is safe for concurrent use, has no
// lock, and costs a command one atomic load while there is no pause.
package pause

import (
	"sync/atomic"
	"time"
)

// Gate says which commands have to wait. The zero value lets all through.
type Gate struct{ current atomic.Pointer[pause] }

// pause is immutable. A longer one replaces it, and keeps its channel.
type pause struct {
	writesUntil, allUntil time.Time
	lifted                chan struct{}
}

// Pause holds up writes, or all commands, for at least that long.
func (g *Gate) Pause(length time.Duration, all bool) {
	for {
		old, next, until := g.current.Load(), pause{lifted: make(chan struct{})}, time.Now().Add(length)
		if old != nil {
			next = *old
		}
		if until.After(next.writesUntil) {
			next.writesUntil = until
		}
		if all && until.After(next.allUntil) {
			next.allUntil = until
		}
		swapped := g.current.CompareAndSwap(old, &next)
		if swapped {
			return
		}
	}
}

// Lift ends the pause early.
func (g *Gate) Lift() {
	p := g.current.Swap(nil)
	if p != nil {
		close(p.lifted)
	}
}

// MayHold is the cheap test before Holds.
func (g *Gate) MayHold() bool { return g.current.Load() != nil }

// Holds returns until when a command has to wait, and a channel that is closed if the pause
// is lifted before. The channel is nil if it need not wait. After the wait, ask again.
func (g *Gate) Holds(writes bool) (until time.Time, lifted <-chan struct{}) {
	p, now := g.current.Load(), time.Now()
	if p == nil {
		return time.Time{}, nil
	}
	if !now.Before(p.writesUntil) {
		g.current.CompareAndSwap(p, nil) // it is over, unless another has just replaced it
	}
	until = p.allUntil
	if writes {
		until = p.writesUntil
	}
	if !now.Before(until) {
		return time.Time{}, nil
	}
	return until, p.lifted
}
