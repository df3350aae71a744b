package raftnode

import (
	"errors"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// A path is one of the ways in which a node depends on the leader. A network can
// fail one and carry the others.
type path int

const (
	probePath path = iota
	readPath
	writePath
	entryPath // the leader's calls, which bring entries or a snapshot
	lagPath   // the same calls, when they succeed too seldom to keep up
	paths

	noPath path = -1
)

// attempts follows the calls on one path, for the goroutine that makes them. When
// they get nowhere, it lets commands time out and tells the leader.
type attempts struct {
	node *Node
	path path

	failingSince time.Time // zero unless the last attempt failed
	// The leader that calls have not been reaching, since when, and when it was told.
	unreached      *leaderView
	unreachedSince time.Time
	complained     time.Time
}

// note takes the outcome of an attempt on the leader of view.
func (a *attempts) note(view *leaderView, err error) {
	if err == nil {
		a.clear()
		return
	}
	now, config := time.Now(), &a.node.config
	// Any other failure may be followed by an attempt that is slow, and succeeds.
	stuck := peer.TimedOut(err) || isOrReports(err, errCutOff) || isOrReports(err, errObstructed)
	if a.failingSince.IsZero() {
		a.failingSince = now
	}
	if silentSince := now.Add(-config.peerSilence()); stuck && silentSince.Before(a.failingSince) {
		a.failingSince = silentSince
	}
	if stuck || now.Sub(a.failingSince) >= config.CommandTimeout {
		a.node.quorum.hinder(a.path, a.failingSince)
	}
	a.complain(view, err)
}

// clear ends a run of failures, by a success or because nothing is left to send.
func (a *attempts) clear() {
	if !a.failingSince.IsZero() {
		a.failingSince, a.unreached = time.Time{}, nil
		a.node.quorum.hinder(a.path, time.Time{})
	}
}

func (a *attempts) complain(view *leaderView, err error) {
	n := a.node
	if peer.TurnedDown(err) || view.ID == "" || view.ID == n.id {
		a.unreached = nil
		return
	}
	if a.unreached != view {
		a.unreached, a.unreachedSince = view, time.Now()
	}
	if (peer.TimedOut(err) || time.Since(a.unreachedSince) >= n.config.troubleTime()) && time.Since(a.complained) >= n.config.pulse() {
		a.complained = time.Now()
		n.complainTo(view)
	}
}

// complainTo tells another node that leads that it does not serve this one.
func (n *Node) complainTo(view *leaderView) {
	if view.ID != "" && view.ID != n.id {
		n.workers.Go(func() { _, _ = n.network.Call(view.ctx, view.Node, peer.Complain, nil) }) // repeated while the cause lasts
	}
}

// isOrReports reports whether err is target, or another node's report of it.
func isOrReports(err, target error) bool {
	return errors.Is(err, target) || errors.Is(err, peer.Refusal(target.Error()))
}
