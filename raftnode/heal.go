package raftnode

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// A node that a majority has outvoted heals in three steps. It writes its state to a file
// for a bug report, replaces it with a copy from a verified member, and serves again once
// its digest is the majority's. Its log and votes are never touched, so it counts towards
// the quorum throughout. Until the last step a restart only makes it begin again.

const (
	// healIntervals is how many digest intervals separate two copies: a minute by default.
	healIntervals = 12
	// firstHealPause follows a step that failed, and doubles up to the time between copies.
	firstHealPause = time.Second
)

var (
	errHealLevel = errors.New("a node cannot heal at feature level 1: stop it, move its data directory away, and start it again with the same flags")
	errNoSource  = errors.New("no reachable member has lately been verified")
	errNoJudges  = errors.New("no majority of the voters has compared its data: start those that are down")
)

// healer belongs to the goroutine that runs tendState.
type healer struct {
	*Node
	replacedAt uint64 // the index at which a copy last took the state's place
	notBefore  time.Time
	backOff    time.Duration
	// lastNews is when the node was last sound, took a step, or said that it cannot.
	lastNews time.Time
}

// copyOrder is a copy that this node has asked for.
type copyOrder struct {
	from    string
	arrived chan *fsm.Copy
}

// tendState acts on what digests have shown, and runs until the node stops.
func (n *Node) tendState() {
	h := healer{Node: n, lastNews: time.Now()}
	for pause(n.ctx, n.untilPulse()) {
		n.storeFindings()
		switch f := n.audit.found(); {
		case f.diverged == 0:
		case h.agreesAgain(f):
			h.resume()
		case f.outvoted > h.replacedAt:
			h.tryToReplace(f)
		case time.Since(h.lastNews) > max(alarmPause, missedChecks*n.checkInterval()):
			h.logger.Error("cannot heal", "error", errNoJudges)
		default:
			continue
		}
		h.lastNews = time.Now()
	}
}

func (h *healer) agreesAgain(f findings) bool {
	return f.verified > max(f.outvoted, f.diverged, h.replacedAt)
}

func (h *healer) tryToReplace(f findings) {
	if time.Now().Before(h.notBefore) {
		return
	}
	wait := healIntervals * h.config.digestInterval()
	err := h.replace(f)
	if err == nil {
		h.backOff = 0
	} else if h.ctx.Err() == nil {
		h.backOff = min(max(2*h.backOff, firstHealPause), wait)
		wait = h.backOff
		h.logger.Error("cannot heal", "error", err, "retry_in", wait)
	}
	h.notBefore = time.Now().Add(wait)
}

func (h *healer) replace(f findings) error {
	path, err := h.store.KeepAside(max(f.diverged, h.replacedAt), h.fsm.Freeze().Write)
	if errors.Is(err, store.ErrNoRoomAside) { // serving again matters more
		h.logger.Warn("the diverged data is not kept", "error", err)
	} else if err != nil {
		return err
	}
	if h.fsm.Level() < fsm.CheckHere().Format() { // the first release lets a copy outvote a sound node
		return errHealLevel
	}
	// No snapshot may compact the log meanwhile: the copy needs it to catch up.
	h.snapshots.busy.Lock()
	defer h.snapshots.busy.Unlock()
	err = errNoSource
	for _, source := range h.trustedMembers() {
		var at uint64
		at, err = h.adoptCopyOf(source)
		if err == nil {
			h.replacedAt = at
			h.logger.Warn("replaced the diverged data with a copy, and will serve once a majority of the voters has verified it without this node; please report this, with the old data",
				"from", nameOf(source.ID), "old_data", path)
			return nil
		}
	}
	return err
}

// trustedMembers returns those that may give a copy, with the leader last.
func (n *Node) trustedMembers() []raft.Server {
	members := n.members()
	reports := n.gather(n.ctx, members, verdict{}, n.config.peerSilence(), nil)
	var trusted, leader []raft.Server
	for _, s := range members {
		switch r := reports[string(s.ID)]; {
		case !r.Trusted:
		case r.Role == "leader":
			leader = append(leader, s)
		default:
			trusted = append(trusted, s)
		}
	}
	return append(trusted, leader...)
}

func (n *Node) adoptCopyOf(source raft.Server) (at uint64, err error) {
	order := &copyOrder{from: string(source.ID), arrived: make(chan *fsm.Copy, 1)}
	n.ordered.Store(order)
	defer n.ordered.Store(nil)
	_, err = n.network.Call(n.ctx, peerOf(source), peer.OrderState, nil)
	if err != nil {
		return 0, fmt.Errorf("fetching a copy from %s: %w", nameOf(source.ID), err)
	}
	select {
	case loaded := <-order.arrived:
		if err := n.awaitApplied(loaded.Applied(), time.Now()); err != nil {
			return 0, fmt.Errorf("catching up with the copy: %w", err)
		}
		return n.fsm.Adopt(loaded, n.commandAt)
	default:
		return 0, fmt.Errorf("%s has sent no copy", nameOf(source.ID))
	}
}

// commandAt returns what the FSM is given of a log entry.
func (n *Node) commandAt(index uint64) ([]byte, error) {
	var entry raft.Log
	err := n.store.Log.GetLog(index, &entry)
	return commandIn(&entry), err
}

// resume makes the sound state the only one on disk, and serves again.
func (h *healer) resume() {
	if h.Snapshot() != nil || h.store.Snapshots.DropOlder() != nil { // the one logs its error, and the other stops the node
		pause(h.ctx, h.snapshots.pauseLeft())
		return
	}
	h.updateFindings(func(f *findings) {
		if h.agreesAgain(*f) {
			f.diverged, f.healedAt = 0, h.store.Snapshots.Latest().Index
			h.logger.Info("healed: this node's data is the majority's, and it serves again", "index", f.verified)
		}
	})
}

// answerOrderState sends this node's state to the member that asks, by a call of its own:
// only requests can carry a stream.
func (n *Node) answerOrderState(from string) error {
	members := n.members()
	i := slices.IndexFunc(members, func(s raft.Server) bool { return string(s.ID) == from })
	switch {
	case i < 0:
		return errors.New("only a member gets a copy")
	case !n.audit.found().trusted():
		return errors.New("this node has not been verified lately")
	}
	view := n.fsm.Freeze()
	r, w := io.Pipe()
	var writing sync.WaitGroup
	defer writing.Wait()
	defer r.CloseWithError(errStopped)
	written := make(chan struct{})
	writing.Go(func() {
		defer close(written)
		w.CloseWithError(view.Write(w))
	})
	writing.Go(func() {
		select {
		case <-n.fsm.ViewsWanted():
			w.CloseWithError(errors.New("this node is short of memory"))
		case <-written:
		}
	})
	_, err := n.network.Stream(n.ctx, peerOf(members[i]), peer.DeliverState, nil, r)
	return err
}

func (n *Node) answerDeliverState(req peer.Request) error {
	order := n.ordered.Load()
	if order == nil || order.from != req.From || !n.ordered.CompareAndSwap(order, nil) {
		return errors.New("this node has asked for no copy")
	}
	loaded, err := n.fsm.LoadCopy(req.Stream)
	if err == nil {
		order.arrived <- loaded
	}
	return err
}
