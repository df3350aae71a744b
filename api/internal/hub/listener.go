package hub

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Listener is the hub as the state machine calls it.
type Listener struct{ hub *Hub }

var (
	_ fsm.Listener       = Listener{}
	_ engine.ReplyKeeper = Listener{}
)

// FSMConfig returns what the state machine needs in order to tell the hub of its events.
func (h *Hub) FSMConfig() fsm.Config {
	l := Listener{h}
	return fsm.Config{Table: h.Table, Listener: l, ScriptLog: l.scriptLog, Settled: l.Applied, ReplyLimit: h.MaxReplyBytes}
}

// Push implements fsm.Listener.
func (l Listener) Push(id uint64, write func(*resp.Writer)) {
	if c := l.hub.Clients.Get(id); c != nil {
		c.Push(write)
	}
}

// ReplyWriter implements engine.ReplyKeeper.
func (l Listener) ReplyWriter(ticket uint64) *resp.Writer { return l.hub.Waiters.ReplyWriter(ticket) }

// Wake implements fsm.Listener.
func (l Listener) Wake(ticket uint64, _ []byte) { l.hub.Waiters.Serve(ticket) }

// KeyChanged implements fsm.Listener.
func (l Listener) KeyChanged(key []byte, by uint64) {
	l.hub.Tracking.Changed(key, by)
	l.hub.Changes.KeyChanged(key)
}

// Flushed implements fsm.Listener.
func (l Listener) Flushed() {
	l.hub.Tracking.InvalidateAll()
	l.hub.Changes.AllChanged()
}

// Applied follows each operation, before its reply is passed on. It publishes the settings and
// the users, and sends what the operation means for config subscribers and caching clients.
func (l Listener) Applied(state *engine.State) {
	h := l.hub
	sizes, changed := h.Settings.Follow(state)
	if changed {
		h.Tracking.SetLimit(int(sizes.TrackedKeys))
		h.Recorder.SlowLog.SetLimit(h.logEntries(sizes.SlowLogEntries))
		h.Recorder.Refusals.SetLimit(h.logEntries(sizes.ACLLogEntries))
	}
	l.followUsers(state)
	h.Changes.Follow(state) // after the users, who decide what may be sent
	h.Tracking.Deliver()
}

// followUsers disconnects the clients whose user is gone or has lost a channel, before the log
// delivers them anything more.
func (l Listener) followUsers(state *engine.State) {
	old, changed := l.hub.Users.Follow(state)
	if !changed {
		return
	}
	for _, c := range l.hub.Clients.All() {
		disconnect := c.Login.Recheck(old, state, c.ID())
		if disconnect {
			c.Kill()
		}
	}
}

// Panicked implements fsm.Listener.
func (l Listener) Panicked(command string, cause any, stack []byte) {
	l.hub.Logger.Error("a command panicked; please report this", "command", command, "cause", fmt.Sprint(cause), "stack", string(stack))
}

func (l Listener) scriptLog(level int, message string) {
	levels := [...]slog.Level{slog.LevelDebug, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}
	l.hub.Logger.Log(context.Background(), levels[level], "redis.log", "message", message)
}

// Dropped implements fsm.Listener.
func (l Listener) Dropped() { l.hub.interrupt(blocking.ErrDropped, nil) }

// Restored implements fsm.Listener.
func (l Listener) Restored(waiting func(ticket uint64) bool) {
	l.hub.Tracking.InvalidateAll()
	l.hub.interrupt(blocking.ErrWakeLost, waiting)
}

// interrupt deals with a gap in what this node has seen of the log. It ends the waits, but
// those that spared names. Subscribers may have missed messages, and only a closed connection
// can tell them so.
func (h *Hub) interrupt(err error, spared func(ticket uint64) bool) {
	h.Waiters.Interrupt(err, spared)
	for _, c := range h.Clients.All() {
		if c.HasChannels() {
			c.Kill()
		}
	}
}
