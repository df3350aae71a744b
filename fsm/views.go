package fsm

import (
	"sync"
	"sync/atomic"
)

// views tracks the frozen views and forks that are being read. Each keeps the old version of
// whatever is written meanwhile, up to a whole copy of the data. So while memory is short,
// writes wait for them.
type views struct {
	open atomic.Int32
	gate sync.Mutex // held while a write waits

	mu      sync.Mutex
	closed  chan struct{} // closed, and replaced, when a view closes
	wanted  chan struct{} // closed while a write waits
	waiting bool
}

func (v *views) init() { v.closed, v.wanted = make(chan struct{}), make(chan struct{}) }

// read counts a view as open while look runs.
func (v *views) read(look func()) {
	v.open.Add(1)
	defer func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.open.Add(-1)
		close(v.closed)
		v.closed = make(chan struct{})
	}()
	look()
}

// waitWhile returns once short is false or no view is open.
func (v *views) waitWhile(short func() bool) {
	v.gate.Lock()
	defer v.gate.Unlock()
	for v.open.Load() > 0 && short() {
		<-v.want()
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.waiting {
		v.waiting, v.wanted = false, make(chan struct{})
	}
}

// giveWay returns once no write waits. New views could otherwise keep one waiting for ever.
func (v *views) giveWay() {
	v.gate.Lock()
	defer v.gate.Unlock()
}

// want announces a waiting write, and returns a channel that is closed once a view has.
func (v *views) want() <-chan struct{} {
	v.mu.Lock()
	defer v.mu.Unlock()
	if !v.waiting {
		v.waiting = true
		close(v.wanted)
	}
	if v.open.Load() == 0 {
		return v.wanted
	}
	return v.closed
}

// ViewsWanted returns a channel that is closed once writes wait for the open views to end.
// Whoever writes a View at another's pace should then give up.
func (f *FSM) ViewsWanted() <-chan struct{} { return f.views.wantedChannel() }

func (v *views) wantedChannel() <-chan struct{} {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.wanted
}

// awaitViews holds up Apply while open views leave no room for that many more bytes.
func (f *FSM) awaitViews(bytes int64) {
	if f.config.ShortOfMemory != nil && f.views.open.Load() > 0 {
		f.views.waitWhile(func() bool { return f.config.ShortOfMemory(bytes) })
	}
}

// makeRoom is engine.Host.MakeRoom.
func (f *FSM) makeRoom(bytes int64, logged bool) {
	if logged {
		f.awaitViews(bytes)
	}
	if f.config.MakeRoom != nil {
		f.config.MakeRoom(bytes)
	}
}
