package quorum

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const (
	// lagTimeouts is how many command timeouts a node may be behind the others. It is
	// more than one, since a single entry may be crossing a slow link.
	lagTimeouts = 3
	// maxAwaited is minutes' worth. Beyond that it does not matter how far behind a node is.
	maxAwaited = 1024
)

// Alarm is whom to tell when the leader does not serve this node.
type Alarm struct {
	// Watch then lets commands time out.
	Watch *Watch
	// Complain tells the leader, which is another node, so that it may resign. It must not wait.
	Complain func(*consensus.View)
	Self     string
	Timeouts timing.Timeouts
}

func (a Alarm) ledByAnother(view *consensus.View) bool { return view.ID != "" && view.ID != a.Self }

// Attempts follows a node's calls to the leader on one path, and raises the alarm when
// they get nowhere.
type Attempts struct {
	alarm Alarm
	path  Path

	failingSince time.Time // zero unless the last attempt failed
	// The leader that calls have not been reaching, since when, and when it was told.
	unreached      *consensus.View
	unreachedSince time.Time
	complained     time.Time
}

// Attempts returns the Attempts for a path.
func (a Alarm) Attempts(path Path) *Attempts { return &Attempts{alarm: a, path: path} }

// Note takes the outcome of an attempt on the leader of view.
func (a *Attempts) Note(view *consensus.View, err error) {
	if err == nil {
		a.Clear()
		return
	}
	now, stuck := time.Now(), consensus.Stuck(err)
	if a.failingSince.IsZero() {
		a.failingSince = now
	}
	if silentSince := now.Add(-a.alarm.Timeouts.PeerSilence()); stuck && silentSince.Before(a.failingSince) {
		a.failingSince = silentSince
	}
	if stuck || now.Sub(a.failingSince) >= a.alarm.Timeouts.Command {
		a.alarm.Watch.hinder(a.path, a.failingSince)
	}
	a.complain(view, err)
}

// Clear ends a run of failures, by a success or because nothing is left to send.
func (a *Attempts) Clear() {
	if !a.failingSince.IsZero() {
		a.failingSince, a.unreached = time.Time{}, nil
		a.alarm.Watch.hinder(a.path, time.Time{})
	}
}

// complain tells a leader that calls do not reach, at most once a pulse.
func (a *Attempts) complain(view *consensus.View, err error) {
	if peer.TurnedDown(err) || !a.alarm.ledByAnother(view) {
		a.unreached = nil
		return
	}
	if a.unreached != view {
		a.unreached, a.unreachedSince = view, time.Now()
	}
	timeouts := a.alarm.Timeouts
	if (peer.TimedOut(err) || time.Since(a.unreachedSince) >= timeouts.Trouble()) && time.Since(a.complained) >= timeouts.Pulse() {
		a.complained = time.Now()
		a.alarm.Complain(view)
	}
}

// Lag raises the alarm on a node that has a quorum but falls far behind it, for
// whatever reason.
type Lag struct {
	alarm   Alarm
	awaited []sighting // oldest first
}

// A sighting is a commit index, and when this node heard of it.
type sighting struct {
	index uint64
	at    time.Time
}

// Lag returns a Lag that awaits nothing yet.
func (a Alarm) Lag() *Lag { return &Lag{alarm: a} }

// Note takes a commit index that the leader has just confirmed, or 0, and the one that
// has reached this node.
func (l *Lag) Note(view *consensus.View, committed, reached uint64) {
	if len(l.awaited) < maxAwaited {
		l.awaited = append(l.awaited, sighting{committed, time.Now()})
	}
	l.awaited = slices.DeleteFunc(l.awaited, func(s sighting) bool { return s.index <= reached })
	var since time.Time
	if len(l.awaited) > 0 {
		since = l.awaited[0].at.Add((lagTimeouts - 1) * l.alarm.Timeouts.Command)
	}
	l.alarm.Watch.hinder(lagPath, since)
	// The leader hears from this node, and would otherwise count it among those it serves.
	if committed != 0 && !since.IsZero() && time.Now().After(since) && l.alarm.ledByAnother(view) {
		l.alarm.Complain(view)
	}
}
