package fsm

import (
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine"
)

// progress publishes, without the FSM's lock, where the state has got to.
type progress struct {
	begun        atomic.Uint64
	applied      atomic.Uint64
	level        atomic.Uint64
	clock        atomic.Int64
	nodeLimit    atomic.Int64
	data, waiter atomic.Int64 // next deadlines
	leaseTick    atomic.Int64
	tally        tally

	advanced    atomic.Pointer[chan struct{}] // made only when someone waits
	rescheduled chan struct{}
}

func (p *progress) init() { p.rescheduled = make(chan struct{}, 1) }

func (p *progress) publish(index uint64, s *engine.State) {
	p.level.Store(uint64(s.Level()))
	p.clock.Store(s.Clock())
	p.nodeLimit.Store(s.NodeLimit())
	p.tally.publish(s)
	data, waiter := s.NextDeadlines()
	leaseTick := s.NextLeaseTick()
	oldData, oldWaiter, oldLeaseTick := p.data.Swap(data), p.waiter.Swap(waiter), p.leaseTick.Swap(leaseTick)
	if oldData != data || oldWaiter != waiter || oldLeaseTick != leaseTick {
		select {
		case p.rescheduled <- struct{}{}:
		default:
		}
	}
	p.begun.Store(index)
	p.applied.Store(index)
	if ch := p.advanced.Swap(nil); ch != nil {
		close(*ch)
	}
}

// Applied returns the index of the last entry applied.
func (f *FSM) Applied() uint64 { return f.progress.applied.Load() }

// Begun returns the index of the entry that is being applied, or else Applied. Replies leave
// before their entry has ended, so only Begun covers every write that this node has answered.
func (f *FSM) Begun() uint64 { return f.progress.begun.Load() }

// Level returns the feature level in force after the last entry applied.
func (f *FSM) Level() uint64 { return max(f.progress.level.Load(), uint64(engine.Level1)) }

// Advanced returns a channel that is closed when Applied next changes. Call it
// before looking at Applied.
func (f *FSM) Advanced() <-chan struct{} {
	for {
		if ch := f.progress.advanced.Load(); ch != nil {
			return *ch
		}
		ch := make(chan struct{})
		f.progress.advanced.CompareAndSwap(nil, &ch)
	}
}

// Clock returns the highest stamp applied, in Unix milliseconds.
func (f *FSM) Clock() int64 { return f.progress.clock.Load() }

// Deadlines returns the next deadline of a key and of a blocked command, 0 for
// none. It takes an entry stamped later than a deadline to act on it.
func (f *FSM) Deadlines() (data, waiter int64) {
	return f.progress.data.Load(), f.progress.waiter.Load()
}

// NextLeaseTick returns the time after which a LeaseTick is due, or 0 if there are no leases.
func (f *FSM) NextLeaseTick() int64 { return f.progress.leaseTick.Load() }

// Rescheduled signals its one receiver that Deadlines or NextLeaseTick has changed.
func (f *FSM) Rescheduled() <-chan struct{} { return f.progress.rescheduled }
