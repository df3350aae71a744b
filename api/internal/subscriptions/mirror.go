// Package subscriptions keeps a connection's copy of its pub/sub subscriptions.
//
// The subscriptions themselves are replicated, and the state machine delivers their messages.
// The connection needs the copy to know whether a RESP2 client is in subscriber mode, and how
// many replies a command gets. It follows the replies, since a subscription can be refused.
//
// A Mirror belongs to its connection's goroutine. The package has no locks.
package subscriptions

import (
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Mirror is the copy of one connection.
type Mirror struct {
	Set
	setActive func(bool)

	active    bool     // the cluster may hold subscriptions of the connection
	confirmed bool     // the client has been told of some
	changing  bool     // the present run alters them
	awaited   []change // of the present run, in order
}

type change struct {
	step int // the position of its operation in the run
	cmd  *engine.Command
	args [][]byte
}

// NewMirror returns an empty copy. setActive hears true before a first subscription is sent,
// and false once the last has ended.
func NewMirror(setActive func(bool)) *Mirror { return &Mirror{setActive: setActive} }

// ExpectChange says that the present run may change the subscriptions.
func (m *Mirror) ExpectChange() {
	m.changing = true
	if !m.active {
		m.active = true
		m.setActive(true)
	}
}

// Await is ExpectChange for a command at that step of the run, whose reply Answered will see.
func (m *Mirror) Await(step int, cmd *engine.Command, args [][]byte) {
	m.ExpectChange()
	m.awaited = append(m.awaited, change{step, cmd, args})
}

// IsAwaiting reports whether the copy depends on replies that have not come yet.
func (m *Mirror) IsAwaiting() bool { return len(m.awaited) > 0 }

// Answered is called for each step of a run, before its reply is consumed.
func (m *Mirror) Answered(step int, reply *resp.Writer) {
	if len(m.awaited) == 0 || m.awaited[0].step != step {
		return
	}
	change := m.awaited[0]
	m.awaited = m.awaited[1:]
	if !reply.NextFailed() {
		m.Apply(change.cmd, change.args)
		m.confirmed = m.confirmed || m.Len() > 0
	}
}

// Apply follows a command that has succeeded. It ignores those that change no subscriptions.
func (m *Mirror) Apply(cmd *engine.Command, args [][]byte) {
	if cmd.Flags&Changing == 0 {
		return
	}
	m.ExpectChange()
	kind := KindOf(cmd)
	if len(args) == 1 {
		m.RemoveAll(kind)
	}
	for _, name := range args[1:] {
		if cmd.Flags&engine.Subscribes != 0 {
			m.Add(kind, string(name))
		} else {
			m.Remove(kind, string(name))
		}
	}
}

// RepliesTo returns how many replies a command that succeeds gives: one for each name, if
// it changes subscriptions.
func (m *Mirror) RepliesTo(cmd *engine.Command, args [][]byte) int {
	switch {
	case cmd.Flags&Changing == 0:
		return 1
	case len(args) == 1:
		return max(1, m.Counts()[KindOf(cmd)])
	}
	return len(args) - 1
}

// RunFailed follows a run that got no answer. If that leaves the subscriptions in doubt, the
// copy is emptied, and the cluster has to release them. A client that was told of some has to
// be disconnected too: that is the one signal that makes every library subscribe afresh.
func (m *Mirror) RunFailed() (release, disconnect bool) {
	if !m.changing {
		return false, false
	}
	disconnect = m.confirmed
	return m.Deactivate(), disconnect
}

// RunEnded follows every run.
func (m *Mirror) RunEnded() {
	if !m.changing {
		return
	}
	m.awaited, m.changing, m.confirmed = nil, false, m.Len() > 0
	if !m.confirmed {
		m.Deactivate()
	}
}

// Deactivate empties the copy, if the cluster may hold subscriptions, and reports whether it may.
func (m *Mirror) Deactivate() (wasActive bool) {
	if !m.active {
		return false
	}
	m.Set, m.confirmed, m.active = Set{}, false, false
	m.setActive(false)
	return true
}
