// Package fsm is the replicated state machine: the log entry format, the
// application of entries to the engine exactly once, the log's clock, the feature
// level, and frozen views for snapshots and digests. It knows nothing of how entries
// are agreed. A log starts at feature level 1.
//
// One goroutine calls Apply and Restore, and one calls NewBatch. All
// else is safe from any goroutine: reads share a lock that Apply holds alone, and a
// slow one moves to a fork of the state, which needs none. The FSM's own goroutine digests
// check points, and Close waits for it.
//
// Locks are taken in this order: FSM.mu, that of a Copy's replica, views.gate, and then one of
// views.mu, checks.mu and largeOps.mu. The Listener and Config.Settled are called under FSM.mu.
// So are a request's Tracer and Meter, unless a fork or the leader answers it. The locks that they
// take therefore come after FSM.mu, and they must neither call the FSM nor wait for anything that
// does. Whoever reads a view or a fork must not wait for FSM.mu either, since Apply may hold that
// until the view closes. Working.largeRead is held only by such a reader, and largeEntry
// under FSM.mu by an Apply that waits for no other state machine.
package fsm

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// How many expired keys one entry removes. The limits bound the pause that a
// mass expiry causes, and are part of the log format: replicas must share them.
const (
	expiriesPerBatch = 200
	expiriesPerTick  = 1000
)

// Listener hears what this node has to pass on to its clients, under the rules
// of engine.Observer.
type Listener interface {
	engine.Observer
	// Dropped reports that the cluster released this node's watches, waits and
	// subscriptions.
	Dropped()
	// Restored reports that a snapshot replaced the state, skipping whatever
	// happened before it. waiting says which blocked commands still wait.
	Restored(waiting func(ticket uint64) bool)
}

// Config is what the server around an FSM supplies.
type Config struct {
	// ReplyLimit, if positive, bounds the reply of a blocked command.
	ReplyLimit int

	Table     *engine.Table
	Listener  Listener
	Facts     map[string]string
	ScriptLog func(level int, message string) // optional; see engine.Host
	// Settled, if set, is shown the state after each step of the log: before the
	// step's reply is passed on, and under the rules of engine.Observer.
	Settled func(*engine.State)
	// AnswerMemory, if set, returns how much one call of AnswerReads and its answer may take.
	AnswerMemory func() int64
	// Working, if set, is shared with the node's other state machines.
	Working *Working
	// MakeRoom, if set, is told before that many bytes are allocated, and may collect garbage.
	MakeRoom func(bytes int64)
	// ShortOfMemory, if set, reports whether that many more bytes would be too many. Entries
	// then wait for the views that are being read.
	ShortOfMemory func(bytes int64) bool
}

// FSM is one Raft group's state on one node.
type FSM struct {
	config Config
	host   *engine.Host

	mu    sync.RWMutex
	state *engine.State
	meta  meta

	// Used only by Apply.
	runner  engine.Runner
	decoder lookahead
	discard resp.Writer
	turn    turn
	loan    largeLoan

	applyNanos atomic.Int64

	// Written under mu; see hold.go.
	hold       atomic.Int32
	unfinished atomic.Pointer[Unfinished]

	origin, epoch, sequence uint64
	otherEpoch              atomic.Uint64
	open                    atomic.Pointer[Batch]

	progress progress
	checks   checks
	views    views
}

// New returns an empty FSM for the node origin. epoch is higher at each start.
func New(config Config, origin, epoch uint64) *FSM {
	if config.Settled == nil {
		config.Settled = func(*engine.State) {}
	}
	if config.Working == nil {
		config.Working = NewWorking()
	}
	f := &FSM{
		config:  config,
		host:    &engine.Host{Observer: config.Listener, Facts: config.Facts, ScriptLog: config.ScriptLog, ReplyLimit: config.ReplyLimit},
		meta:    meta{origins: map[uint64]position{}},
		discard: resp.Writer{Discard: true},
		origin:  origin,
		epoch:   epoch,
	}
	f.state = engine.NewState(config.Table.At(engine.Level1), f.host, 0)
	f.host.Load = func(r io.Reader) (*engine.State, error) {
		state, _, err := readSnapshot(r, config.Table, f.host)
		return state, err
	}
	f.host.MakeRoom = f.makeRoom
	f.runner.WatchBorrowing(f.loan.borrow)
	f.views.init()
	f.progress.init()
	f.checks.reset()
	return f
}

// Close waits for background work. No other call may follow.
func (f *FSM) Close() { f.checks.stop() }

// Apply applies the committed entry at index; data is nil for one that is not
// ours, such as a change of membership. After an error the node must stop.
func (f *FSM) Apply(index uint64, data []byte) error {
	var e entry
	if data != nil {
		var err error
		if e, err = parseEntry(data); err != nil {
			return fmt.Errorf("log entry %d: %w", index, err)
		}
	}
	f.awaitViews(int64(len(data)))
	f.mu.Lock()
	defer f.mu.Unlock()
	f.meta.index = index
	f.progress.begun.Store(index)
	if data != nil {
		f.loan = newLargeLoan(f.config.Working.largeEntry, f.state.Shares().Working)
		defer f.loan.repay()
		began := time.Now()
		if err := f.apply(index, e); err != nil {
			return fmt.Errorf("log entry %d: %w", index, err)
		}
		f.applyNanos.Add(int64(time.Since(began)))
		if e.kind == kindCheck {
			f.check(f.state.UsedMemory() / checkBytesPerMilli)
		} else if f.state.Level() == engine.Level1 {
			f.checkByClock()
		}
	}
	f.progress.publish(index, f.state)
	return nil
}

func (f *FSM) apply(index uint64, e entry) error {
	if e.kind == kindRaise {
		f.state.Raise(e.level)
	}
	if e.kind == kindOpen && !f.meta.seeded {
		// Leaders take no writes before their first entry, so nothing is lost.
		f.state, f.meta.seeded = engine.NewState(f.state.Table, f.host, e.seed), true
	}
	limit := expiriesPerBatch
	if e.kind == kindTick || e.kind == kindLeaseTick {
		limit = expiriesPerTick
	}
	isNew := e.kind == kindBatch && f.admitBatch(e)
	switch e.kind {
	case kindLeaseTick:
		f.state.TickLeases(e.stamp)
	case kindRecovered:
		f.runner.Recovered(f.state, e.stamp)
	case kindLimit:
		f.state.SetNodeLimit(int64(e.memoryLimit))
	case kindAssign:
		f.state.Assign(e.layout)
	case kindDrop:
		if f.state.DropOrigin(e.origin); e.origin == f.host.Origin {
			f.config.Listener.Dropped()
		}
	}
	f.runner.Begin(f.state, index, e.stamp, limit)
	f.state.StartCounter()
	f.config.Settled(f.state)
	if isNew {
		return f.applyBatch(e)
	}
	return nil
}

// admitBatch notes a batch's position, and reports whether it is still to be applied.
func (f *FSM) admitBatch(e entry) bool {
	last := f.meta.origins[e.origin]
	if !e.position.after(last) {
		return false
	}
	if f.meta.origins[e.origin] = e.position; e.position.epoch > last.epoch {
		f.state.DropOrigin(e.origin)
		f.recognizeOwnClients()
	}
	return true
}

func (f *FSM) applyBatch(e entry) error {
	r := wire.NewReader(e.ops)
	f.turn = turn{}
	if b := f.takeOpen(func(p position) bool { return e.origin == f.origin && p == e.position }); b != nil {
		defer close(b.Applied)
		for _, s := range b.Submissions {
			f.applyOwn(&r, s)
		}
	}
	for op := f.decoder.nextOn(f.state, &r); op != nil; op = f.decoder.nextOn(f.state, &r) {
		f.applySilently(e.origin, op)
	}
	return r.Close()
}

// recognizeOwnClients tells the engine which node this is, but only once the log
// has reached this run: clients of earlier runs had the same numbers as today's.
func (f *FSM) recognizeOwnClients() {
	if epoch := f.meta.origins[f.origin].epoch; epoch == f.epoch {
		f.host.Origin = f.origin
	} else {
		f.otherEpoch.Store(epoch)
	}
}

// OtherEpoch returns the latest epoch of this node's origin that the log has shown,
// apart from the present one, or 0.
func (f *FSM) OtherEpoch() uint64 { return f.otherEpoch.Load() }

func (f *FSM) applySilently(origin uint64, op *engine.Op) {
	if f.skips(op) {
		return
	}
	f.progress.tally.unpublished++
	f.runner.Apply(f.state, origin, op, &f.discard, nil)
	f.applied(op)
}

// applied follows each operation, before its reply is passed on.
func (f *FSM) applied(op *engine.Op) {
	f.turn.steps += f.runner.Steps()
	if op.Directive {
		f.noteHold()
	}
	f.config.Settled(f.state)
}

// applyOwn applies a submission's operations as the log has them, like any other
// replica, but keeps the replies.
func (f *FSM) applyOwn(r *wire.Reader, s *Submission) {
	req, first := s.claim(), 0
	if req != nil {
		first = len(req.Ends)
	}
	for range s.count {
		op := f.decoder.nextOn(f.state, r)
		switch {
		case op == nil:
			return
		case req == nil:
			f.applySilently(f.origin, op)
		case f.skips(op):
			req.held = f.turn.held
		default:
			f.progress.tally.unpublished++
			req.begin()
			if f.runner.Apply(f.state, f.origin, op, &req.Out, req.Tracer) {
				req.Blocked.Store(true)
			}
			f.applied(op)
			req.end()
		}
	}
	if req != nil {
		req.endTurn(first)
		s.done <- nil
	}
}

// Touches returns a request that counts the reads served here since the last
// call towards eviction, or nil if there is nothing to count.
func (f *FSM) Touches() *Request {
	if ops := f.host.TakeTouches(); len(ops) > 0 {
		return &Request{Ops: ops}
	}
	return nil
}

// Changes returns how many commands have changed a key since the node started.
func (f *FSM) Changes() int64 { return f.host.Changes.Load() }

// ApplyTime returns how long entries have run since the node started, with any waits for memory.
func (f *FSM) ApplyTime() time.Duration { return time.Duration(f.applyNanos.Load()) }

// Inspect calls look with the current state, which it must not change or keep.
func (f *FSM) Inspect(look func(*engine.State)) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	look(f.state)
}

// Exclusively is Inspect for what counts as a write but changes no data, such as freezing a
// part of the state. It holds up reads too.
func (f *FSM) Exclusively(use func(*engine.State)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	use(f.state)
}

// HasClients reports whether Drop(origin) would release anything.
func (f *FSM) HasClients(origin uint64) (has bool) {
	f.Inspect(func(s *engine.State) { has = s.HasClients(origin) })
	return has
}

// Origins returns the nodes that have had a batch applied.
func (f *FSM) Origins() []uint64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Sorted(maps.Keys(f.meta.origins))
}
