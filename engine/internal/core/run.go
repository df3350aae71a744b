package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// OpKind says what an Op does. The values are stored in the log.
type OpKind uint8

// The kinds of Op.
const (
	OpCommand      OpKind = iota
	OpRelease             // forget the watches, wait and subscriptions of Ticket; no reply
	OpUnblock             // end Ticket's wait as a timeout; replies 1 or 0
	OpUnblockError        // end Ticket's wait with an error; replies 1 or 0
	OpTouch               // count reads in DB as uses; Args alternate key and count; no reply
	OpKinds               // the number of kinds
)

// Op is one atomic request of a client, with the connection state it depends on.
type Op struct {
	Kind  OpKind
	DB    int
	RESP3 bool
	User  uint64 // the ID of the user it runs as; 0 is the default user
	// Conn names the connection, and holds its subscriptions. Ticket names one
	// blocking call or one set of watches. A node draws both from one counter.
	Conn, Ticket uint64
	// Watching says that Ticket has watched keys already. If the State knows of
	// none, they were dropped and count as changed.
	Watching bool
	NoTouch  bool // reading a key is no use of it, except by TOUCH
	// Directive says that Args are no client's command, but one of Family.Directives.
	Directive bool
	Args      [][]byte
	Queued    [][][]byte // the commands of an EXEC
}

// Runner runs operations on a State, one at a time, reusing its scratch space.
type Runner struct {
	c            Ctx
	earlierSteps int64 // of the operation, before c was reset for what followed from it
	onBorrow     func(total int64)
}

// WatchBorrowing has onBorrow told the working memory of each logged operation whenever that
// is about to grow. It may wait.
func (r *Runner) WatchBorrowing(onBorrow func(total int64)) { r.onBorrow = onBorrow }

func (r *Runner) reset(s *State, op *Op, now int64, out *resp.Writer) *Ctx {
	r.c = Ctx{State: s, Out: out, Op: op, Now: now, edited: r.c.edited}
	if op != nil {
		r.c.DB, out.RESP3 = op.DB, op.RESP3
	}
	return &r.c
}

// logged returns a fresh Ctx on the write path. op is nil for work that no client asked for.
func (r *Runner) logged(s *State, op *Op, out *resp.Writer) *Ctx {
	r.earlierSteps += r.c.budget.steps
	c := r.reset(s, op, s.clock, out)
	c.budget.onBorrow = r.onBorrow
	s.ops++
	c.nonce = mix(s.index^uint64(s.layout.Group)<<52) + s.ops<<32 // shards share the seed
	return c
}

// Begin starts the log entry at index: it advances the clock to stamp, times out blocked
// commands, expires keys and leases, and evicts. Each of the last three removes up to
// expireLimit things, except that a lease always goes with all that it holds.
func (r *Runner) Begin(s *State, index uint64, stamp int64, expireLimit int) {
	r.earlierSteps, r.c.budget.steps = 0, 0
	s.index, s.ops, s.clock, s.runaways = index, 0, max(s.clock, stamp), nil
	r.timeOutWaiters(s)
	c := r.logged(s, nil, nil)
	c.expireDue(expireLimit)
	c.expireLeases(expireLimit)
	r.serveWaiters(s)
	r.evict(s, expireLimit)
}

// Apply runs a logged operation from the node origin. It reports whether the
// command blocked, in which case the reply comes later, through Observer.Wake.
func (r *Runner) Apply(s *State, origin uint64, op *Op, out *resp.Writer, tracer Tracer) (blocked bool) {
	c := r.logged(s, op, out)
	c.origin, c.tracer, r.earlierSteps = origin, tracer, 0
	before := s.UsedMemory()
	c.budget.usedBefore = before
	switch op.Kind {
	case OpRelease:
		s.clients.Release(c.ticket())
	case OpUnblock, OpUnblockError:
		out.Flag(r.unblock(s, c.ticket(), op.Kind == OpUnblockError))
	case OpTouch:
		c.applyTouches()
	default:
		if op.Directive {
			c.runDirective()
			break
		}
		c.dispatch()
		blocked = c.wait != nil
		if blocked {
			c.addWaiter()
		}
	}
	r.serveWaiters(s)
	if s.memory.limit != 0 {
		r.evict(s, eviction.BatchAfter(s.UsedMemory()-before))
	}
	return blocked
}

// Read runs an operation without changing the State, at the later of now and
// the log's clock. nonce seeds its randomness. If it returns false, nothing was
// written to out and the operation has to go through the log.
func (r *Runner) Read(s *State, op *Op, now int64, nonce uint64, out *resp.Writer, tracer Tracer) bool {
	return r.reading(s, op, now, nonce, out, tracer).read()
}

// reading returns a fresh Ctx on the read path.
func (r *Runner) reading(s *State, op *Op, now int64, nonce uint64, out *resp.Writer, tracer Tracer) *Ctx {
	c := r.reset(s, op, max(now, s.clock), out)
	c.ReadOnly, c.nonce, c.tracer, r.earlierSteps = true, nonce, tracer, 0
	return c
}

func (c *Ctx) read() (answered bool) {
	mark := c.Out.Len()
	c.dispatch()
	if c.needsLog {
		c.Out.Truncate(mark)
	}
	return !c.needsLog
}

// Steps returns the work of the last operation, with the blocked commands that it served.
// For one from the log it is the same on every replica.
func (r *Runner) Steps() int64 { return r.earlierSteps + r.c.budget.steps }

// dispatch looks up the operation's command, sets its budget and calls it.
func (c *Ctx) dispatch() {
	cmd, err := c.Table.Lookup(c.Op.Args)
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.oom = c.OutOfMemory() && !c.admittedEarlier()
	c.budget.maxSteps = max(c.memory.maxSteps-c.budget.earlier, minSteps)
	if c.budget.quick {
		c.budget.maxSteps = min(c.budget.maxSteps, quickSteps)
	}
	_ = c.Call(cmd, c.Op.Args) // the error is in the reply
}
