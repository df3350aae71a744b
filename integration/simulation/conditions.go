package simulation

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

// hardware is what is wrong with a machine.
type hardware struct {
	down       bool
	syncTime   time.Duration
	failSyncs  bool
	filled     bool
	freeBytes  int64 // when it was filled
	otherBytes int64 // that filled it, and so make it a larger disk
	clockShift time.Duration
}

// fails reports whether a node may meet an error when it writes its log.
func (h hardware) fails() bool { return h.failSyncs || h.filled && h.freeBytes < 1<<20 }

// A condition is a fault that lasts. Those that overlap apply in order.
type condition struct {
	link     func(from, to *machine, l *simnet.Link)
	hardware func(m *machine, h *hardware)
}

// impose starts c, and returns what ends it. Callers of both hold mu.
func (w *world) impose(c *condition) (lift func()) {
	w.conditions = append(w.conditions, c)
	w.applyConditions()
	return func() {
		w.conditions = slices.DeleteFunc(w.conditions, func(other *condition) bool { return other == c })
		w.applyConditions()
	}
}

// breakLinks changes the way from each of senders to each of receivers.
func (w *world) breakLinks(senders, receivers []*machine, change func(*simnet.Link)) (lift func()) {
	return w.impose(&condition{link: func(from, to *machine, l *simnet.Link) {
		if slices.Contains(senders, from) && slices.Contains(receivers, to) {
			change(l)
		}
	}})
}

func (w *world) breakHardware(victims []*machine, change func(*hardware)) (lift func()) {
	return w.impose(&condition{hardware: func(m *machine, h *hardware) {
		if slices.Contains(victims, m) {
			change(h)
		}
	}})
}

// holdDown keeps machines from starting a node.
func (w *world) holdDown(victims ...*machine) (lift func()) {
	return w.breakHardware(victims, func(h *hardware) { h.down = true })
}

func (w *world) applyConditions() {
	for _, m := range w.machines {
		state := hardware{syncTime: quickSync}
		for _, c := range w.conditions {
			if c.hardware != nil {
				c.hardware(m, &state)
			}
		}
		m.setHardware(state)
		for _, to := range w.others(m) {
			l := &w.links[m.index][to.index]
			*l = simnet.Link{}
			for _, c := range w.conditions {
				if c.link != nil {
					c.link(m, to, l)
				}
			}
			w.network.SetLink(m.name, to.name, *l)
		}
	}
	w.reassess()
}

func (m *machine) setHardware(state hardware) {
	switch {
	case !state.filled:
		m.disk.SetCapacity(diskBytes, 0)
	case !m.state.filled || m.state.freeBytes != state.freeBytes:
		m.capacity = m.disk.Used() + state.freeBytes
		m.disk.SetCapacity(m.capacity, state.otherBytes)
	}
	m.state = state
	m.disk.SetSyncTime(state.syncTime)
	m.disk.FailSyncs(state.failSyncs)
	m.clockShift.Store(int64(state.clockShift))
	if m.process != nil && state.fails() {
		m.process.diskFailed = true
	}
	signal(m.changed)
}

func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
