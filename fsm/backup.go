package fsm

import (
	"github.com/redoubt-kv/redoubt/engine"
)

// JoinViews returns the view of a whole sharded cluster, given those of its groups at one instant,
// the control group's first. It belongs to no log, so its index is 0.
func JoinViews(groups []*View) *View {
	whole := &View{meta: (&meta{seeded: true}).encode()}
	var states []*engine.View
	for _, v := range groups {
		states, whole.views = append(states, v.state), append(whole.views, v.views...)
	}
	whole.state = engine.JoinViews(states[0], states[1:])
	return whole
}

// LastNumber returns the highest token or revision that had been drawn.
func (v *View) LastNumber() uint64 { return v.state.LastNumber() }

// Wanted is FSM.ViewsWanted for each state machine that the view is of.
func (v *View) Wanted() (channels []<-chan struct{}) {
	for _, views := range v.views {
		channels = append(channels, views.wantedChannel())
	}
	return channels
}

// read counts the view as open in each of its state machines, while look runs.
func (v *View) read(look func()) {
	for _, views := range v.views {
		inner := look
		look = func() { views.read(inner) }
	}
	look()
}
