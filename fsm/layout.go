package fsm

import (
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// Assign proposes a group's place in a sharded cluster. It has to come before any command,
// and only the first counts.
func Assign(group int, slots *slot.Map) Proposal {
	return wire.AppendBytes(wire.AppendUints(nil, uint64(engine.Level2), uint64(kindAssign), uint64(group)), slots.Encode())
}

func readLayout(r *wire.Reader) engine.Layout {
	group := r.Uint()
	slots, err := slot.Decode(r.Bytes())
	if err != nil || group > uint64(slots.Shards()) {
		r.Fail()
	}
	return engine.Layout{Group: int(group), Slots: slots}
}

// Assigned reports whether an Assign has been applied.
func (f *FSM) Assigned() (assigned bool) {
	f.Inspect(func(s *engine.State) { assigned = s.Layout().Slots != nil })
	return assigned
}

// Seed returns the secret seed, if an Open has been applied. All groups of a cluster share it,
// so that keys have the same order in each.
func (f *FSM) Seed() (seed uint64, ok bool) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.state.Seed(), f.meta.seeded
}

// Directive returns a request for one operation of the cluster itself. It needs feature level 2.
func Directive(args ...[]byte) *Request {
	return &Request{Ops: []engine.Op{{Directive: true, Args: args}}}
}
