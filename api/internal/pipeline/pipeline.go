// Package pipeline gathers a connection's data commands into runs, has the backend answer each
// run in one step, and passes all replies on in the order of their commands.
//
// A run is the commands that have arrived together, up to a limit. If any of them writes, all
// go through the log, reads included: that keeps their order without a round trip at every
// change between reading and writing. Every operation gets exactly one reply, its own or the
// backend's error.
//
// A run is of one Raft group, so a pipeline takes effect in order across shards too. Only with
// Config.SideBySide may it be of several, which then run at once: see lanes.go.
//
// A Pipeline belongs to its connection's goroutine, and has no lock. During Finish that goroutine
// lends the request to the backend and waits. Meanwhile another may write the replies, draw on
// the reply meter, and call IsTracked.
package pipeline

import (
	"time"
	"unsafe"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/input"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// A run is sent when it reaches either of these, or the input is used up.
const (
	maxRunBytes = 512 << 10
	maxRunOps   = 8192
	// maxLocalBytes of the connection's own replies end a run too.
	maxLocalBytes = 256 << 10
)

const (
	// opBytes is what a run holds for each operation, beside its arguments.
	opBytes = int(unsafe.Sizeof(engine.Op{}) + unsafe.Sizeof(step{}) + unsafe.Sizeof(0))
	// A run of up to firstOps never waits for memory.
	firstOps = 4
)

// Config is the parts of a connection and its node that a pipeline works with.
type Config struct {
	// Backend returns a group that an operation names.
	Backend func(group int) backend.Backend
	Client  *clients.Client
	In      *input.Input
	// Request is the one that the client's output was made with.
	Request *fsm.Request
	Topics  *subscriptions.Mirror
	Budget  *budget.Budget
	// LastTicket returns the highest ticket that the node has given out.
	LastTicket func() uint64
	// SideBySide lets operations that are Independent overtake those of other groups.
	SideBySide bool
	// NewTracer, unless nil, returns the tracer of a further request.
	NewTracer func(req *fsm.Request, isTracked func() bool) engine.Tracer
	// MaxReplyBytes may wait for the client.
	MaxReplyBytes int
	// ReadMicros and WriteMicros, unless nil, count the time that the backend takes.
	ReadMicros, WriteMicros *histogram.Histogram
}

// Pipeline is one connection's commands that are not answered yet.
type Pipeline struct {
	// ReadMode is that of the runs from now on.
	ReadMode backend.ReadMode
	// Muting is the state of CLIENT REPLY.
	Muting Muting

	config Config
	req    *fsm.Request
	run    run
	steps  []step // one for each operation of req
	// local holds the replies that the connection gave itself, between the others.
	local resp.Writer
	// discarded takes those that are muted.
	discarded resp.Writer
	runner    engine.Runner // for stateless commands

	pacer       pacer
	written     [backend.MaxGroups]bool
	releases    []releases // by group, as far as any is used
	anyReleases bool       // are due
	urgent      budget.Meter
	replyMeter  replyMeter
	lastRoutine time.Time // when a run of only routine operations was last answered
}

// run is what is known of the operations in the request as a whole.
type run struct {
	group        int  // of the first
	mixed        bool // some are of another
	dependent    bool // some are not Independent
	bytes        int
	logged, here bool // whether any has the route Logged, or ReadHere
	routine      int  // how many are Operation.Routine
	chargedBytes int
	emitted      int // how many replies have been passed on
	localEnd     int // of the replies in local that are known to be whole
}

type step struct {
	localBefore int // how much of local precedes its reply
	group       uint16
	writes      bool
	here        bool
	muted       bool
	tracked     bool
}

func stepOf(how Operation) step {
	return step{group: uint16(how.Group), writes: how.Route == engine.Logged, here: how.Route == engine.ReadHere, tracked: how.Tracked}
}

// Muting says whether replies are dropped.
type Muting struct {
	// Now concerns the command at hand, Next the one after, and Always all.
	Now, Next, Always bool
}

// NextCommand moves on to another command.
func (m *Muting) NextCommand() { m.Now, m.Next = m.Always || m.Next, false }

// New returns an empty pipeline.
func New(config Config) *Pipeline {
	client, req := config.Client, config.Request
	p := &Pipeline{config: config, req: req, discarded: resp.Writer{Discard: true}}
	p.pacer = pacer{client: client, in: config.In, budget: config.Budget, maxReplyBytes: config.MaxReplyBytes}
	p.urgent = budget.Meter{Account: client.Account, Ask: (*budget.Account).Demand}
	p.replyMeter = replyMeter{Account: client.Account, req: req}
	p.local.Limit, p.local.Meter, p.local.Replaced = config.MaxReplyBytes, &p.urgent, client.Stats.Error
	req.Out.Limit, req.Out.Meter, req.Out.Replaced = config.MaxReplyBytes, &p.replyMeter, client.Stats.Error
	return p
}

// Len returns the number of operations in the run.
func (p *Pipeline) Len() int { return len(p.steps) }

// IsEmpty reports whether Finish has nothing to do.
func (p *Pipeline) IsEmpty() bool {
	return len(p.steps) == 0 && p.local.Len() == 0 && !p.anyReleases
}

// Reply returns where the connection writes a reply of its own. It follows those of the
// operations added so far.
func (p *Pipeline) Reply() *resp.Writer {
	if p.Muting.Now {
		return &p.discarded
	}
	p.local.RESP3 = p.config.Client.RESP3()
	return &p.local
}

// AnswerStateless runs a command that needs no data, on a blank state.
func (p *Pipeline) AnswerStateless(blank *engine.State, op *engine.Op) {
	op.User = engine.DefaultUser         // it has been checked, and the blank state has no other
	p.local.Meter = &p.config.In.Patient // no lock is held
	p.runner.Read(blank, op, 0, 0, p.Reply(), p.req.Tracer)
	p.local.Meter = &p.urgent
	op.Args = nil // the runner keeps op, which would keep the input buffer
}

// EndCommand follows every command. It reports whether the run should be finished now, as the
// connection's own replies have piled up.
func (p *Pipeline) EndCommand() (finish bool) {
	p.local.ReplaceOverflow(p.run.localEnd)
	p.run.localEnd = p.local.Len()
	return p.run.localEnd > min(maxLocalBytes, p.local.Limit/4)
}

// HasWrittenTo reports whether the connection has ever sent a write to a group.
func (p *Pipeline) HasWrittenTo(group int) bool { return p.written[group] }

// MakeRoom reports whether the run can take such an operation. An empty one always can.
func (p *Pipeline) MakeRoom(how Operation) bool {
	r := &p.run
	joins := len(p.steps) == 0 || r.group == how.Group && !r.mixed || p.config.SideBySide && how.Independent && !r.dependent
	if !joins || r.bytes >= maxRunBytes || len(p.steps) >= maxRunOps {
		return false
	}
	if len(p.steps) < cap(p.steps) {
		return true
	}
	size := max(2*cap(p.steps), firstOps)
	more, account := (size-cap(p.steps))*opBytes, p.config.Client.Account
	granted := true
	if size == firstOps {
		account.Add(more)
	} else {
		granted = account.Try(more)
	}
	if !granted {
		return false
	}
	p.steps = append(make([]step, 0, size), p.steps...)
	p.req.Ops = append(make([]engine.Op, 0, size), p.req.Ops...)
	return true
}

// Operation says how an operation is run and answered.
type Operation struct {
	Route engine.Route
	Group int
	// Independent says that it concerns only the keys of its shard, and that the connection
	// needs nothing of it but to pass on its reply.
	Independent bool
	// Tracked says that the client may cache what it reads.
	Tracked bool
	// Routine says that nobody waits for its effect, as with the renewal of a lease.
	Routine bool
	// NeverMuted is for replies that count as messages.
	NeverMuted bool
	// ChargedBytes of the connection's memory are freed once the run is over.
	ChargedBytes int
}

// Add appends an operation, after MakeRoom, and returns it for the caller to complete. queued are
// the commands of an EXEC. They and args must stay intact until Finish returns.
func (p *Pipeline) Add(args [][]byte, queued [][][]byte, how Operation) *engine.Op {
	r, s := &p.run, stepOf(how)
	r.localEnd = p.local.Len()
	p.req.Ops = append(p.req.Ops, engine.Op{}) // filled in place, as an Op is large to copy
	op := &p.req.Ops[len(p.req.Ops)-1]
	op.Args, op.Queued = args, queued
	if len(p.steps) == 0 {
		r.group = how.Group
	}
	s.localBefore, s.muted = r.localEnd, p.Muting.Now && !how.NeverMuted
	p.steps = append(p.steps, s)
	r.logged, r.here = r.logged || s.writes, r.here || s.here
	if s.writes {
		p.written[how.Group] = true
	}
	r.mixed, r.dependent = r.mixed || how.Group != r.group, r.dependent || !how.Independent
	r.chargedBytes += how.ChargedBytes
	if how.Routine {
		r.routine++
	}
	r.bytes += protocol.ArgsBytes(args)
	for _, args := range queued {
		r.bytes += protocol.ArgsBytes(args)
	}
	return op
}

// IsTracked tells the request's tracer whether the operation that is running is Tracked.
func (p *Pipeline) IsTracked() bool { return p.steps[p.req.Started()-1].tracked }

// SpareBytes returns the memory that an empty pipeline keeps for reuse, and that Trim frees.
func (p *Pipeline) SpareBytes() int { return cap(p.steps)*opBytes + p.req.Out.Held() + p.local.Held() }

// Trim frees the buffers of an empty pipeline.
func (p *Pipeline) Trim() {
	p.req.Trim()
	p.local.Release()
	p.config.Client.Account.Add(-cap(p.steps) * opBytes)
	p.steps = nil
}
