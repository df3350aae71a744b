package audit

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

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

// Snapshotter takes a group's snapshots. While it is locked, none is taken or installed.
type Snapshotter interface {
	sync.Locker
	Take() error
	// PauseLeft returns how long to wait after a failed Take.
	PauseLeft() time.Duration
}

// Healer heals a node that a majority has outvoted, and gives other nodes the copies
// that they heal from.
//
// It takes three steps. It writes the state to a file for a bug report, replaces it with a
// copy from a verified member, and serves again once its digest is the majority's. The log
// and votes are never touched, so the node counts towards the quorum throughout. Until the
// last step a restart only makes it begin again.
type Healer struct {
	Audit     *Audit
	Replica   *consensus.Replica
	FSM       *fsm.FSM
	Store     *store.Group
	Link      *peer.Link
	Snapshots Snapshotter
	Gather    survey.Gather
	Timeouts  timing.Timeouts
	// AwaitApplied returns once the FSM has applied index, or fails as a read would.
	AwaitApplied func(index uint64, arrival time.Time) error

	ordered atomic.Pointer[copyOrder]

	// Only Run uses these.
	replacedAt uint64 // the index at which a copy last took the state's place
	notBefore  time.Time
	backOff    time.Duration
}

// copyOrder is a copy that this node has asked for.
type copyOrder struct {
	from    string
	arrived chan *fsm.Copy
}

// Run stores the findings and acts on them at every pulse, until the group stops.
func (h *Healer) Run(clock *timing.Clock) {
	lastNews := time.Now() // when the node was last sound, took a step, or said that it cannot
	for timing.Pause(h.Replica.Ctx, clock.UntilPulse()) {
		h.Audit.save()
		switch f := h.Audit.Findings(); {
		case f.diverged == 0:
		case h.agreesAgain(f):
			h.resume()
		case f.outvoted > h.replacedAt:
			h.tryToReplace(f)
		case time.Since(lastNews) > max(alarmPause, missedChecks*h.Audit.CheckInterval()):
			h.Audit.config.Logger.Error("cannot heal", "error", errNoJudges)
		default:
			continue
		}
		lastNews = time.Now()
	}
}

func (h *Healer) agreesAgain(f Findings) bool {
	return f.verified > max(f.outvoted, f.diverged, h.replacedAt)
}

func (h *Healer) tryToReplace(f Findings) {
	if time.Now().Before(h.notBefore) {
		return
	}
	wait := healIntervals * h.Audit.config.Interval
	err := h.replace(f)
	if err == nil {
		h.backOff = 0
	} else if h.Replica.Ctx.Err() == nil {
		h.backOff = min(max(2*h.backOff, firstHealPause), wait)
		wait = h.backOff
		h.Audit.config.Logger.Error("cannot heal", "error", err, "retry_in", wait)
	}
	h.notBefore = time.Now().Add(wait)
}

func (h *Healer) replace(f Findings) error {
	logger := h.Audit.config.Logger
	path, err := h.Store.KeepAside(max(f.diverged, h.replacedAt), h.FSM.Freeze().Write)
	if errors.Is(err, store.ErrNoRoomAside) { // serving again matters more
		logger.Warn("the diverged data is not kept", "error", err)
	} else if err != nil {
		return err
	}
	if h.FSM.Level() < fsm.CheckHere().Format() { // the first release lets a copy outvote a sound node
		return errHealLevel
	}
	// No snapshot may compact the log meanwhile: the copy needs it to catch up.
	h.Snapshots.Lock()
	defer h.Snapshots.Unlock()
	err = errNoSource
	for _, source := range h.trustedMembers() {
		var at uint64
		at, err = h.adoptCopyOf(source)
		if err == nil {
			h.replacedAt = at
			logger.Warn("replaced the diverged data with a copy, and will serve once a majority of the voters has verified it without this node; please report this, with the old data",
				"from", roster.NameOf(source.ID), "old_data", path)
			return nil
		}
	}
	return err
}

// trustedMembers returns those that may give a copy, with the leader last.
func (h *Healer) trustedMembers() []raft.Server {
	members := h.Replica.Members()
	reports := h.Gather(h.Replica.Ctx, members, survey.Verdict{}, h.Timeouts.PeerSilence(), nil)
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
	return slices.Concat(trusted, leader)
}

// adoptCopyOf replaces the state with source's, and returns the index at which it did.
func (h *Healer) adoptCopyOf(source raft.Server) (at uint64, err error) {
	order := &copyOrder{from: string(source.ID), arrived: make(chan *fsm.Copy, 1)}
	h.ordered.Store(order)
	defer h.ordered.Store(nil)
	_, err = h.Link.Call(h.Replica.Ctx, roster.PeerOf(source), peer.OrderState, nil)
	if err != nil {
		return 0, fmt.Errorf("fetching a copy from %s: %w", roster.NameOf(source.ID), err)
	}
	select {
	case loaded := <-order.arrived:
		if err := h.AwaitApplied(loaded.Applied(), time.Now()); err != nil {
			return 0, fmt.Errorf("catching up with the copy: %w", err)
		}
		return h.FSM.Adopt(loaded, h.commandAt)
	default:
		return 0, fmt.Errorf("%s has sent no copy", roster.NameOf(source.ID))
	}
}

// commandAt returns what the FSM is given of a log entry.
func (h *Healer) commandAt(index uint64) ([]byte, error) {
	var entry raft.Log
	err := h.Store.Log.GetLog(index, &entry)
	return consensus.CommandIn(&entry), err
}

// resume makes the sound state the only one on disk, and serves again.
func (h *Healer) resume() {
	err := h.Snapshots.Take()
	if err == nil {
		err = h.Store.Snapshots.DropOlder()
	}
	if err != nil { // Take has logged it, or DropOlder has stopped the node
		timing.Pause(h.Replica.Ctx, h.Snapshots.PauseLeft())
		return
	}
	h.Audit.update(func(f *Findings) {
		if h.agreesAgain(*f) {
			f.diverged, f.healedAt = 0, h.Store.SnapshotIndex()
			h.Audit.config.Logger.Info("healed: this node's data is the majority's, and it serves again", "index", f.verified)
		}
	})
}

// AnswerOrder sends this node's state to the member that asks, by a call of its own:
// only requests can carry a stream.
func (h *Healer) AnswerOrder(from string) error {
	members := h.Replica.Members()
	i := roster.Index(members, from)
	switch {
	case i < 0:
		return errors.New("only a member gets a copy")
	case !h.Audit.Findings().trusted():
		return errors.New("this node has not been verified lately")
	}
	view := h.FSM.Freeze()
	r, w := io.Pipe()
	var writing sync.WaitGroup
	defer writing.Wait()
	defer r.CloseWithError(io.ErrClosedPipe) // ends the writer, if the call did not read it all
	written := make(chan struct{})
	writing.Go(func() {
		defer close(written)
		w.CloseWithError(view.Write(w))
	})
	writing.Go(func() {
		select {
		case <-h.FSM.ViewsWanted():
			w.CloseWithError(errors.New("this node is short of memory"))
		case <-written:
		}
	})
	_, err := h.Link.Stream(h.Replica.Ctx, roster.PeerOf(members[i]), peer.DeliverState, nil, r)
	return err
}

// AnswerDelivery loads the copy that this node has ordered.
func (h *Healer) AnswerDelivery(req peer.Request) error {
	order := h.ordered.Load()
	taken := order != nil && order.from == req.From && h.ordered.CompareAndSwap(order, nil)
	if !taken {
		return errors.New("this node has asked for no copy")
	}
	loaded, err := h.FSM.LoadCopy(req.Stream)
	if err == nil {
		order.arrived <- loaded
	}
	return err
}
