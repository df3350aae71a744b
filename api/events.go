package api

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// events is the server as the state machine's fsm.Listener.
type events struct{ *Server }

var _ engine.ReplyKeeper = events{}

func (e events) Push(id uint64, write func(*resp.Writer)) {
	e.mu.RLock()
	c := e.conns[id]
	e.mu.RUnlock()
	if c != nil {
		c.push(write)
	}
}

// ReplyWriter implements engine.ReplyKeeper.
func (e events) ReplyWriter(ticket uint64) *resp.Writer {
	e.wakeReply.Release() // an attempt that did not end the wait may have written
	e.wakeReply = resp.Writer{Limit: e.config.MaxReplyBytes, Discard: true}
	e.mu.RLock()
	defer e.mu.RUnlock()
	if w := e.waiters[ticket]; w != nil {
		e.wakeReply.Meter, e.wakeReply.Discard = &w.conn.memory.urgent, false
	}
	return &e.wakeReply
}

func (e events) Wake(ticket uint64, _ []byte) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	if w := e.waiters[ticket]; w != nil {
		reply := e.wakeReply
		e.wakeReply = resp.Writer{}
		w.serve(&reply)
	}
}

func (e events) KeyChanged(key []byte, by uint64) {
	e.tracking.Changed(key, by)
	e.changes.KeyChanged(key)
}

func (e events) Flushed() {
	e.tracking.InvalidateAll()
	e.changes.AllChanged()
}

func (e events) settled(state *engine.State) {
	if e.mirror.follow(state) {
		e.tracking.SetLimit(int(state.Setting(trackingMaxKeys)))
		e.slowLog.SetLimit(e.logEntries(state.Setting(slowLogMaxLen)))
		e.refusals.SetLimit(e.logEntries(state.Setting(refusalsMaxLen)))
	}
	e.followUsers(state)
	e.changes.Follow(state) // after the users, who decide what may be sent
	e.tracking.Deliver()
}

func (e events) Panicked(command string, cause any, stack []byte) {
	e.config.Logger.Error("a command panicked; please report this", "command", command, "cause", fmt.Sprint(cause), "stack", string(stack))
}

func (e events) scriptLog(level int, message string) {
	levels := [...]slog.Level{slog.LevelDebug, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}
	e.config.Logger.Log(context.Background(), levels[level], "redis.log", "message", message)
}

func (e events) Dropped() { e.interrupt(errDropped, func(uint64) bool { return false }) }

func (e events) Restored(waiting func(ticket uint64) bool) {
	e.tracking.InvalidateAll()
	e.interrupt(errWakeLost, waiting)
}

// dismissWaiting ends all waits and subscriptions, which a wrong state would serve wrongly.
func (e events) dismissWaiting() {
	e.tracking.InvalidateAll()
	e.interrupt(errDiverged, func(uint64) bool { return false })
}

// interrupt deals with a gap in what this node has seen of the log. Subscribers
// may have missed messages, and only a closed connection can tell them so.
func (e events) interrupt(err error, waiting func(ticket uint64) bool) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	for ticket, w := range e.waiters {
		if w.blocked() && !waiting(ticket) {
			w.wake(wakeUp{err: err})
		}
	}
	for _, c := range e.conns {
		if c.topics.active.Load() {
			c.kill()
		}
	}
}
