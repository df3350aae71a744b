package raftnode

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

const (
	// minTickMillis lets keys that expire close together share a log entry.
	minTickMillis = 50
	// maxTickWait makes a long wait notice that the clock was set.
	maxTickWait = time.Second
)

// errNotLeader is certain: what was asked did not happen, and will not.
var errNotLeader = errors.New("not the leader")

// term is this node's time as leader.
type term struct {
	*Node
	number uint64
	ctx    context.Context
	began  time.Time

	confirmations confirmations
	fitness       fitness
	proposing     atomic.Int64 // proposals admitted and not yet resolved
	handingOver   atomic.Bool
	proposedCheck time.Time // the latest check point; only upkeep uses it
	handOverMu    waitlock.Mutex
	lastHeard     sync.Map // node ID to time
	reports       atomic.Pointer[map[string]report]
}

// lead does a leader's duties until view ends.
func (n *Node) lead(view *leaderView) {
	t := &term{Node: n, number: view.term, ctx: view.ctx, began: time.Now()}
	t.reports.Store(&map[string]report{})
	t.audit.verdict.Store(nil)
	t.setObstructed(false)
	t.quorum.received(nil) // a leader lacks no entries
	n.workers.Go(t.watchFitness)
	// The view can be a moment ahead of the election, and no other follows for this term.
	for t.open() != nil {
		if !pause(t.ctx, retryPause) {
			return
		}
	}
	if !t.publish() {
		return
	}
	defer n.term.CompareAndSwap(t, nil)
	n.workers.Go(t.tick)
	n.workers.Go(t.upkeep)
	for pause(t.ctx, n.untilPulse()) {
		t.supervise()
	}
}

// publish makes t the term that serves, unless it has ended: the node may have been
// elected again by now, and t must not take that term's place.
func (t *term) publish() bool {
	for {
		old := t.term.Load()
		if t.ctx.Err() != nil {
			return false
		}
		if t.term.CompareAndSwap(old, t) {
			return true
		}
	}
}

// open commits an entry of this term. Until that is applied, the FSM may lack
// writes that earlier leaders acknowledged.
func (t *term) open() error {
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // documented never to fail
	// Stamped 0, which leaves the log's clock alone: ours is not vouched for yet.
	opened := t.raft.Apply(fsm.Open(binary.BigEndian.Uint64(seed[:])).Stamp(0), 0)
	t.survey(t.clockVouched)
	if err := t.resolve(t.ctx, opened); err != nil {
		return err
	}
	if err := t.raiseToFounded(); err != nil {
		return err
	}
	t.clock.startFrom(t.fsm.Clock())
	t.shareMemoryLimit()
	t.dropDeadNodes()
	return nil
}

// serving returns the term in which this node can serve as leader.
func (n *Node) serving() (*term, error) {
	if t := n.term.Load(); t != nil && n.leads(t.number) && !n.store.Stalled() {
		return t, nil
	}
	return nil, errNotLeader
}

// propose stamps p, commits it, and returns its index. Any error but
// errNotLeader and errCutOff leaves open whether it will be committed.
func (t *term) propose(p fsm.Proposal) (index uint64, err error) {
	if err := t.checkFormat(p); err != nil {
		return 0, err
	}
	return t.commitEntry(p)
}

// commitEntry is propose for an entry of any format.
func (t *term) commitEntry(p fsm.Proposal) (index uint64, err error) {
	t.proposing.Add(1)
	defer t.proposing.Add(-1)
	if t.handingOver.Load() {
		return 0, errNotLeader
	}
	index, err = t.replicate(func() raft.IndexFuture { return t.raft.Apply(p.Stamp(t.clock.now()), t.config.peerSilence()) })
	if errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrEnqueueTimeout) {
		return 0, errNotLeader
	}
	return index, err
}

// tick advances the log's clock past each deadline, when no write does. With no
// deadline due it writes nothing.
func (t *term) tick() {
	var last int64
	timer := time.NewTimer(maxTickWait)
	defer timer.Stop()
	for t.ctx.Err() == nil {
		data, due := t.fsm.Deadlines()
		tick, leases := fsm.Tick, t.fsm.NextLeaseTick()
		if leases != 0 && t.CheckReserve() == nil { // leases stand still while their renewals are refused
			tick, data = fsm.LeaseTick, min(cmp.Or(data, leases), leases)
		}
		if data != 0 {
			if data >= t.fsm.Clock() { // else a backlog, which is worked off at once
				data = max(data, last+minTickMillis)
			}
			if due == 0 || data < due {
				due = data
			}
		}
		now := t.clock.now()
		if due != 0 && due < max(now, t.fsm.Clock()) {
			last = now
			if _, err := t.propose(tick()); err != nil {
				pause(t.ctx, retryPause)
			}
			continue
		}
		if timer.Stop(); due != 0 {
			timer.Reset(time.Duration(1+min(due-now, maxTickWait.Milliseconds())) * time.Millisecond)
		} else if leases != 0 {
			timer.Reset(maxTickWait)
		}
		select {
		case <-timer.C:
		case <-t.fsm.Rescheduled():
		case <-t.ctx.Done():
		}
	}
}

// upkeep proposes the entries that the reports call for. It may wait long for a commit,
// which supervise must not.
func (t *term) upkeep() {
	for pause(t.ctx, t.untilPulse()) {
		t.finishUpgrade()
		t.shareMemoryLimit()
		t.proposeCheckPoint()
	}
}

// supervise is the leader's regular look at the cluster.
func (t *term) supervise() {
	reports := t.survey(nil)
	t.compareDigests(reports)
	cramped := t.judgeRoom(reports)
	unfit := t.judgeClock(reports) || cramped || t.audit.diverged() || t.leaving.Load()
	if unfit {
		t.makeWay(reports)
	}
	t.dropDeadNodes()
	t.dropSilentNodes()
	t.dropDivergedNodes(reports)
}

func (t *term) heardFrom(id string) { t.lastHeard.Store(id, time.Now()) }

// dropSilentNodes releases the clients of nodes that have stopped asking for a
// quorum, so that a waiter whose node died takes nothing more. By then the node,
// if it lives, has failed their commands.
func (t *term) dropSilentNodes() {
	for _, origin := range t.fsm.Origins() {
		last := t.began
		t.lastHeard.Range(func(id, at any) bool {
			if originOf(id.(string)) == origin {
				last = at.(time.Time)
			}
			return true
		})
		if origin != originOf(t.id) && time.Since(last) > t.config.CommandTimeout && t.fsm.HasClients(origin) {
			_, _ = t.propose(fsm.Drop(origin)) // tried again at the next look
		}
	}
}

// dropDivergedNodes releases the clients of members whose data is wrong. They cannot do
// that themselves: their state may lack a waiter that all others have.
func (t *term) dropDivergedNodes(reports map[string]report) {
	for _, s := range t.members() {
		if origin := originOf(s.ID); reports[string(s.ID)].DivergedIndex != 0 && t.fsm.HasClients(origin) {
			_, _ = t.propose(fsm.Drop(origin)) // tried again at the next look
		}
	}
}

// deadProbeTimeout bounds what a member that hangs adds to a failover.
const deadProbeTimeout = 50 * time.Millisecond

// dropDeadNodes releases the clients of members that refuse connections, without
// waiting for the command timeout. A new leader does so before it serves: the old
// one's workers would otherwise take the first jobs that it accepts.
func (t *term) dropDeadNodes() {
	reports := *t.reports.Load()
	for _, s := range t.members() {
		origin := originOf(string(s.ID))
		if _, answered := reports[string(s.ID)]; answered || !t.fsm.HasClients(origin) {
			continue
		}
		ctx, cancel := context.WithTimeout(t.ctx, deadProbeTimeout)
		err := t.network.Redial(ctx, peerOf(s))
		if cancel(); errors.Is(err, syscall.ECONNREFUSED) {
			_, _ = t.propose(fsm.Drop(origin)) // tried again at the next look
		}
	}
}
