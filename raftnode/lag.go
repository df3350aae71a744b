package raftnode

import (
	"slices"
	"time"
)

const (
	// lagTimeouts is how many command timeouts a node may be behind the others. It is
	// more than one, since a single entry may be crossing a slow link.
	lagTimeouts = 3
	// maxAwaited is minutes' worth. Beyond that it does not matter how far behind a node is.
	maxAwaited = 1024
)

// lag lets commands time out on a node that has a quorum but falls far behind it, for
// whatever reason. It belongs to the goroutine that probes.
type lag struct {
	node    *Node
	awaited []sighting // oldest first
}

// A sighting is a commit index, and when this node heard of it.
type sighting struct {
	index uint64
	at    time.Time
}

// note takes a commit index that the leader has just confirmed, or 0.
func (l *lag) note(view *leaderView, committed uint64) {
	n := l.node
	if len(l.awaited) < maxAwaited {
		l.awaited = append(l.awaited, sighting{committed, time.Now()})
	}
	// What has arrived counts even if it is not applied: a slow command is not timed out.
	reached := max(n.raft.CommitIndex(), n.fsm.Applied())
	l.awaited = slices.DeleteFunc(l.awaited, func(s sighting) bool { return s.index <= reached })
	var since time.Time
	if len(l.awaited) > 0 {
		since = l.awaited[0].at.Add((lagTimeouts - 1) * n.config.CommandTimeout)
	}
	n.quorum.hinder(lagPath, since)
	// The leader hears from this node, and would otherwise count it among those it serves.
	if committed != 0 && !since.IsZero() && time.Now().After(since) {
		n.complainTo(view)
	}
}
