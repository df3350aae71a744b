// Package sentinel is the Sentinel port. It describes a Raft cluster in the terms of Redis
// Sentinel: the leader is the master, the other members are its replicas, and every member with
// a Sentinel port is a sentinel. It decides nothing; Raft does the failover.
//
// In a sharded cluster every node still serves every key, so any leader will do as the master.
// It is that of the control group, or while that has no quorum, of the first shard that has one.
//
// Service.Run keeps the view current, and a connection's goroutine does so too when it answers a
// command. Whichever finds a change publishes it. Locks are taken in this order:
// Watcher.surveying, Watcher.mu, audience.mu, and then that of a subscriber's output. The state
// machine takes none of the three.
package sentinel

import (
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// surveyInterval separates the rounds in which a node asks all members how they are.
const surveyInterval = 500 * time.Millisecond

// Publisher hears of every change, one at a time. cutOff says that the node has just
// lost its quorum. It must not wait, or call the watcher.
type Publisher func(events []Event, cutOff bool)

// Watcher keeps a node's View current.
type Watcher struct {
	node    *raftnode.Node
	publish Publisher

	surveying sync.Mutex // keeps an older survey from replacing a newer
	mu        sync.Mutex
	view      View
}

// NewWatcher returns a watcher for the master of that name.
func NewWatcher(node *raftnode.Node, name string, publish Publisher) *Watcher {
	return &Watcher{node: node, publish: publish, view: View{Name: name, Self: node.Status().ID}}
}

// Run watches until stop is closed or the node is.
func (w *Watcher) Run(stop <-chan struct{}) {
	var surveyor sync.WaitGroup
	defer surveyor.Wait()
	// A survey waits for members that hang, and news of a leader must not.
	surveyor.Go(func() { w.repeat(w.survey, stop) })
	w.repeat(func() { w.View() }, stop)
	w.View() // a stopping leader tells its subscribers who took over
}

// repeat does work at every interval, and when the leader changes.
func (w *Watcher) repeat(work func(), stop <-chan struct{}) {
	for {
		_, changed := w.guide().Leader()
		work()
		select {
		case <-changed:
		case <-time.After(surveyInterval):
		case <-stop:
			return
		}
		if isClosed(w.node.Done()) {
			return
		}
	}
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// guide returns the group whose leader is the master.
func (w *Watcher) guide() *raftnode.Group { return admin.FirstWithQuorum(admin.GroupsOf(w.node)) }

// confirm returns the guide, once a majority has confirmed its leader.
func (w *Watcher) confirm() (*raftnode.Group, error) {
	for {
		guide := w.guide()
		err := guide.CatchUp(time.Time{})
		if next := w.guide(); err == nil || next == guide || backend.LacksQuorum(next) {
			return guide, err
		}
	}
}

// View returns what the node believes now, without waiting.
func (w *Watcher) View() View { return w.update(nil) }

// Confirmed returns a view whose master has just been confirmed by a majority. It
// waits through an election. Once the node knows that it has no quorum, it fails at
// once, so that a client loses no time in asking another.
func (w *Watcher) Confirmed() (View, error) {
	guide, err := w.confirm()
	if err != nil {
		return w.View(), err
	}
	view := w.View()
	if leader, _ := guide.Leader(); leader != view.Master.ID {
		w.survey() // for its address
		view = w.View()
	}
	if leader, _ := guide.Leader(); view.Master.ID == "" || view.Master.Down() || leader != "" && leader != view.Master.ID {
		return view, raftnode.ErrUnavailable
	}
	return view, nil
}

func (w *Watcher) survey() {
	w.surveying.Lock()
	defer w.surveying.Unlock()
	w.update(w.node.Members())
}

// update brings the view up to date, with the answers to a survey if there are any.
func (w *Watcher) update(answers []raftnode.Member) View {
	w.mu.Lock()
	defer w.mu.Unlock()
	old, next, guide := w.view, w.view, w.guide()
	status := guide.Status()
	if answers != nil {
		next.Members = merge(old.Members, answers)
	}
	leader, _ := guide.Leader()
	if i := indexOf(next.Members, leader); i >= 0 {
		next.Master, next.Term = next.Members[i], status.Term
	}
	// The quorum says whether there is a master: a survey may be from before it won.
	next.Master.DownSince, next.Voters = since(old.Master.DownSince, backend.LacksQuorum(guide)), status.Voters
	w.view = next
	if events := changes(old, next); events != nil {
		w.publish(events, next.Master.Down() && !old.Master.Down())
	}
	return next
}

// merge keeps the addresses of members that have stopped answering, and leaves out
// those that never have. One that has diverged serves no commands, and so is down too.
func merge(known []Member, answers []raftnode.Member) (members []Member) {
	for _, a := range answers {
		var m Member
		if i := indexOf(known, a.ID); i >= 0 {
			m = known[i]
		}
		if a.Reachable {
			m = Member{ID: a.ID, Addr: a.Addr, SentinelAddr: a.SentinelAddr, Voter: a.Voter, Applied: a.AppliedIndex, DownSince: m.DownSince}
		}
		if m.ID != "" {
			m.DownSince = since(m.DownSince, !a.Reachable || a.DivergedIndex != 0)
			members = append(members, m)
		}
	}
	// Clients go by address, so a dead member must not hide the one that took its place.
	live := slices.DeleteFunc(slices.Clone(members), Member.Down)
	return slices.DeleteFunc(members, func(m Member) bool {
		return m.Down() && slices.ContainsFunc(live, func(other Member) bool { return other.Addr == m.Addr })
	})
}

func indexOf(members []Member, id string) int {
	return slices.IndexFunc(members, func(m Member) bool { return m.ID == id })
}

// since returns when a condition began to hold, or zero if it does not.
func since(began time.Time, holds bool) time.Time {
	switch {
	case !holds:
		return time.Time{}
	case began.IsZero():
		return time.Now()
	}
	return began
}
