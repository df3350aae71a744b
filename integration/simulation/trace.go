package simulation

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"time"
)

// trace is all that happened in a world: faults, commands, and every node's log.
type trace struct {
	mu   sync.Mutex
	text []byte
}

func (t *trace) add(at time.Duration, source, line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = fmt.Appendf(t.text, "%4d.%06d %s %s\n", at/time.Second, at%time.Second/time.Microsecond, source, line)
}

func (t *trace) bytes() []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text
}

// The log messages, Raft's among them, that the checks and the schedule act on.
const (
	electionWon       = "election won"
	membershipChanged = "updating configuration"
	snapshotBegun     = "starting snapshot up to"
	clusterFound      = "found the cluster"
)

// nodeLog is the slog.Handler of a node.
type nodeLog struct {
	*machine
	attrs []slog.Attr
}

func (nodeLog) Enabled(context.Context, slog.Level) bool { return true }
func (l nodeLog) WithGroup(string) slog.Handler          { return l }

func (l nodeLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return nodeLog{l.machine, slices.Concat(l.attrs, attrs)}
}

func (l nodeLog) Handle(_ context.Context, r slog.Record) error {
	r = r.Clone()
	r.AddAttrs(l.attrs...)
	line, values := r.Message, map[string]string{}
	for attr := range r.Attrs {
		values[attr.Key] = attr.Value.String()
		line += " " + attr.Key + "=" + values[attr.Key]
	}
	l.trace.add(time.Since(l.began), l.name, line)
	l.mu.Lock()
	defer l.mu.Unlock()
	group, _ := strconv.Atoi(values["group"]) // group 0 names none
	switch r.Message {
	case electionWon:
		l.record(l.groups[group].elected(l.machine, values["term"]))
	case clusterFound:
		l.record(l.judge.joined(l.machine, values["cluster"]))
	case membershipChanged:
		l.groups[group].roster.propose(values["servers"])
		l.reassess()
	}
	if react := l.triggers[r.Message]; react != nil {
		delete(l.triggers, r.Message)
		react(l.machine)
	}
	return nil
}

// onLog waits for the next machine to log message, and calls react before that takes
// another step, under the world's lock. After the limit it calls react with nil.
func (w *world) onLog(message string, limit time.Duration, react func(*machine)) {
	reacted := make(chan struct{})
	w.locked(func() {
		w.triggers[message] = func(m *machine) {
			react(m)
			close(reacted)
		}
	})
	select {
	case <-reacted:
	case <-time.After(limit):
	}
	w.locked(func() {
		if w.triggers[message] != nil {
			delete(w.triggers, message)
			react(nil)
		}
	})
}
