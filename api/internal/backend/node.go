package backend

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Local is the Backend of a group that this node holds a replica of.
type Local struct {
	// Both are set before the first call. They cannot be known sooner, as opening a node
	// already needs a server to listen to its state machines.
	Node *raftnode.Node
	*raftnode.Group
}

// LayoutOf returns a node's groups, and waits as Node.AwaitLayout does.
func LayoutOf(node *raftnode.Node, arrival time.Time) (*Layout, error) {
	found, err := node.AwaitLayout(arrival)
	if err != nil {
		return nil, err
	}
	layout := &Layout{Slots: found.Slots}
	for _, group := range found.Groups {
		layout.Groups = append(layout.Groups, &Local{node, group})
	}
	return layout, nil
}

// Write implements Backend.
func (l *Local) Write(req *fsm.Request, arrival time.Time) error { return l.WriteTurn(req, arrival) }

// Inspect implements Backend.
func (l *Local) Inspect(look func(*engine.State)) { l.FSM().Inspect(look) }

// Exclusively implements Backend.
func (l *Local) Exclusively(use func(*engine.State)) { l.FSM().Exclusively(use) }

// FeatureLevel implements Backend.
func (l *Local) FeatureLevel() engine.Level { return engine.Level(l.Node.FeatureLevel()) }

// CheckRoom implements Backend.
func (l *Local) CheckRoom() (adding, changing error) {
	adding = l.Group.CheckRoom()
	if adding == nil {
		return nil, nil
	}
	return adding, l.CheckReserve()
}

// Redirect implements Backend.
func (l *Local) Redirect() string {
	if l.Leads() {
		return ""
	}
	id, _ := l.Leader()
	leader, known := l.Node.Contact(id)
	if !known || !leader.Reachable || id == l.Node.ID() {
		return ""
	}
	return leader.ClusterAddr
}

// Diverged implements Backend.
func (l *Local) Diverged() bool { return l.Status().DivergedIndex != 0 }

// WaitOverdue implements Backend. A node that only lags will yet learn of an element that
// was popped for the command. Giving up would lose that, so there the command first has all
// of its own timeout.
func (l *Local) WaitOverdue(arrival, timeout time.Time) bool {
	if l.InTouch() {
		return l.Overdue(timeout)
	}
	return l.Overdue(arrival)
}
