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

// Listener is the hub as one group's state machine calls it.
type Listener struct {
	hub *Hub
	*group
}

func (h *Hub) listener(group int) Listener { return Listener{h, &h.groups.each[group]} }

var (
	_ fsm.Listener       = Listener{}
	_ engine.ReplyKeeper = Listener{}
	_ engine.GapObserver = Listener{}
)

// FSMConfig returns what a group's state machine needs in order to tell the hub of its events.
func (h *Hub) FSMConfig(group int) fsm.Config {
	l := h.listener(group)
	return fsm.Config{Table: h.Table, Listener: l, ScriptLog: l.scriptLog, Settled: l.Applied, ReplyLimit: h.MaxReplyBytes, Working: h.working}
}

// Push implements fsm.Listener.
func (l Listener) Push(id uint64, write func(*resp.Writer)) {
	if c := l.hub.Clients.Get(id); c != nil {
		c.Push(write)
	}
}

// ReplyWriter implements engine.ReplyKeeper.
func (l Listener) ReplyWriter(ticket uint64) *resp.Writer { return l.waiters.ReplyWriter(ticket) }

// Wake implements fsm.Listener.
func (l Listener) Wake(ticket uint64, _ []byte) { l.waiters.Serve(ticket) }

// KeyChanged implements fsm.Listener.
func (l Listener) KeyChanged(key []byte, by uint64) {
	l.hub.Tracking.Changed(key, by)
	l.hub.Changes.KeyChanged(key)
}

// Flushed implements fsm.Listener.
func (l Listener) Flushed() {
	l.hub.Tracking.InvalidateAll()
	l.hub.Changes.AllChanged(l.number)
}

// Applied follows each operation, before its reply is passed on. It publishes the settings and
// the users, and sends what the operation means for config subscribers and caching clients.
func (l Listener) Applied(state *engine.State) {
	h := l.hub
	if l.number == 0 {
		h.followSettings(state)
	}
	l.followUsers(state)
	h.Changes.Follow(l.number, state) // after the users, who decide what may be sent
	h.Tracking.Deliver()
	if state.Layout().Slots != nil {
		h.Courier.Follow(l.number, state)
	}
}

func (h *Hub) followSettings(state *engine.State) {
	sizes, changed := h.Settings.Follow(state)
	if changed {
		h.Tracking.SetLimit(int(sizes.TrackedKeys))
		h.Recorder.SlowLog.SetLimit(h.logEntries(sizes.SlowLogEntries))
		h.Recorder.Refusals.SetLimit(h.logEntries(sizes.ACLLogEntries))
	}
}

// followUsers disconnects the clients whose user is gone or has lost a channel, before the log
// delivers them anything more.
func (l Listener) followUsers(state *engine.State) {
	old, users := l.users, engine.UsersOf(state)
	if users == old {
		return
	}
	l.users = users
	l.hub.Users.Follow(state)
	if old == nil { // the group has just begun, and holds no subscriptions
		old = users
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
func (l Listener) Dropped() { l.interrupt(blocking.ErrDropped, nil) }

// Restored implements fsm.Listener.
func (l Listener) Restored(waiting func(ticket uint64) bool) {
	l.hub.Tracking.InvalidateAll()
	l.interrupt(blocking.ErrWakeLost, waiting)
}

// MessagesLost implements engine.GapObserver.
func (l Listener) MessagesLost() {
	closed := l.closeSubscribers()
	if closed > 0 {
		l.hub.Logger.Warn("closed the subscribers, as a shard has published more than could be relayed", "clients", closed)
	}
}

// interrupt deals with a gap in what this node has seen of the group's log. It ends the waits, but
// those that spared names.
func (l Listener) interrupt(err error, spared func(ticket uint64) bool) {
	l.waiters.Interrupt(err, spared)
	l.closeSubscribers()
}

// closeSubscribers is for when the group's subscribers may have missed messages. Only a closed
// connection can tell them so.
func (l Listener) closeSubscribers() (closed int) {
	for _, c := range l.hub.Clients.All() {
		if l.number == 0 && c.HasChannels() || c.SubscribedIn[l.number].Load() {
			c.Kill()
			closed++
		}
	}
	return closed
}
