package api

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// A run is sent when it reaches either of these, or the input is used up.
const (
	maxRunBytes = 512 << 10
	maxRunOps   = 8192
	// maxLocalBytes of the connection's own replies end a run too.
	maxLocalBytes = 256 << 10
)

// maxRoutineDelay is the longest that lease renewals wait for others to share their log entry.
const maxRoutineDelay = 20 * time.Millisecond

// run is the data commands of a pipeline that go to the node in one step. If any
// of them writes, all go through the log, reads included: that keeps their order
// without a round trip at every change between reading and writing.
type run struct {
	req   fsm.Request
	steps []step // one per operation
	bytes int
	// local holds the replies that the connection gave itself, between the others.
	local resp.Writer
	// dropped takes those that CLIENT REPLY has turned off.
	dropped resp.Writer

	logged, here bool
	emitted      int // operations whose replies have been passed on
	localEnd     int // of the replies in local that are known to be whole
	queueBytes   int // charged for the transactions among the operations
	routine      int // operations that are engine.Routine
	releases     releases

	lastRoutine time.Time // when a run of nothing else was last answered
}

type step struct {
	localBefore int // how much of local precedes this reply
	writes      bool
	silent      bool // its reply is dropped
	tracked     bool // the client may cache what it reads
}

func (r *run) empty() bool {
	return len(r.steps) == 0 && r.local.Len() == 0 && len(r.releases.due) == 0
}

// reply returns where the connection writes a reply of its own.
func (c *conn) reply() *resp.Writer {
	if c.silent {
		return &c.run.dropped
	}
	c.run.local.RESP3 = c.resp3.Load()
	return &c.run.local
}

// add appends an operation to the run.
func (c *conn) add(route engine.Route, op engine.Op) {
	if c.run.bytes >= maxRunBytes || len(c.run.steps) >= maxRunOps {
		c.finishRun()
	}
	r := &c.run
	if len(r.steps) == cap(r.steps) && !c.growRun() {
		c.finishRun()
	}
	r.localEnd = r.local.Len()
	r.req.Ops = append(r.req.Ops, op)
	r.steps = append(r.steps, step{r.local.Len(), route == engine.Logged, c.silent, c.caching.tracksNext()})
	r.logged, r.here = r.logged || route == engine.Logged, r.here || route == engine.ReadHere
	r.bytes += argsBytes(op.Args)
	for _, args := range op.Queued {
		r.bytes += argsBytes(args)
	}
}

func (r *run) lastStep() *step { return &r.steps[len(r.steps)-1] }

func argsBytes(args [][]byte) (n int) {
	for _, arg := range args {
		n += len(arg) + 1
	}
	return n
}

// finishRun has the run answered, and passes on all replies so far.
func (c *conn) finishRun() { c.finishRunWith(nil) }

// finishRunWith is finishRun, but if the last operation gets a reply, that is left
// for last to consume instead of going to the client.
func (c *conn) finishRunWith(last func(reply *resp.Writer)) {
	r := &c.run
	for !r.req.Answered() {
		c.throttle()
		if r.emitted > 0 && c.killed.Load() { // a slow pipeline gets no further turn
			c.closing = true
			c.failRest(raftnode.ErrUnavailable)
			break
		}
		err := c.advance()
		c.noteAttempt(err)
		if err != nil {
			c.failRest(err)
			break
		}
		for r.emitted < len(r.req.Ends) {
			if last != nil && r.emitted == len(r.steps)-1 {
				c.emitReply(&r.req.Out, 0)
				last(&r.req.Out)
			} else {
				c.emitReply(&r.req.Out, r.req.Ends[r.emitted])
			}
		}
		r.req.DropReplies()
		if c.memory.replies.wanted > 0 {
			c.prepareRetry()
		}
	}
	c.endRun()
}

// advance has the node answer the run's next operations.
func (c *conn) advance() error {
	defer c.memory.replies.refund()
	if c.run.logged { // a read keeps its place, as it may have to wait for the memory of its reply
		c.memory.LeaveLine()
	}
	c.memory.SetBusy(true)
	defer c.memory.SetBusy(false)
	if h := c.latency(); h != nil {
		defer h.Since(time.Now())
	}
	r, mode := &c.run, c.readMode
	if r.logged && r.routine == len(r.steps) {
		r.req.SendBy = c.arrival.Add(routineDelay(r.lastRoutine, c.arrival))
		defer func() { r.lastRoutine = time.Now() }()
	}
	if r.logged {
		return c.server.node.WriteTurn(&r.req, c.arrival)
	}
	if (r.here || c.caching.on) && mode == raftnode.FromLeader {
		mode = raftnode.FromHere
	}
	return c.server.node.Read(&r.req, mode, c.arrival)
}

// routineDelay takes only from the time that the client had to spare before it
// sent the run, so one that renews many leases in a row is not held up.
func routineDelay(lastAnswer, arrival time.Time) time.Duration {
	if lastAnswer.IsZero() {
		return 0
	}
	return min(max(arrival.Sub(lastAnswer)/2, 0), maxRoutineDelay)
}

// emitReply passes on the next operation's reply, which ends in from at end, after all
// that precedes it.
func (c *conn) emitReply(from *resp.Writer, end int) {
	r := &c.run
	r.local.Consume(r.steps[r.emitted].localBefore, c.emitPiece)
	c.emitPushes(r.emitted)
	c.topics.answered(c, r.emitted, from)
	if r.steps[r.emitted].silent {
		from.Consume(end, func([]byte, bool) {})
	} else {
		from.Consume(end, c.emitPiece)
	}
	r.emitted++
}

// failRest gives every unanswered operation the node's error.
func (c *conn) failRest(err error) {
	r := &c.run
	for r.emitted < len(r.steps) {
		op := &r.req.Ops[r.emitted]
		if op.Ticket != 0 && (op.Watching || raftnode.Uncertain(err)) {
			// Whatever became of it, nobody waits now, and a later EXEC must fail.
			c.release(op.Ticket)
		}
		reply := c.failure(err, r.steps[r.emitted].writes)
		c.emitReply(reply, reply.Len())
	}
	c.topics.failed(c)
	// What the client has sent meanwhile has waited as well. Reading it now keeps
	// its arrival time, so a long pipeline does not time out piece by piece.
	ended, stop := c.readAhead(&c.memory.modest)
	select {
	case <-ended:
	case <-time.After(time.Millisecond):
	}
	_ = stop() // the next read meets it again
}

// failure returns the reply for the node's error. A command that cannot write is
// spared the doubt about its batch.
func (c *conn) failure(err error, writes bool) *resp.Writer {
	if raftnode.Uncertain(err) && !writes {
		err = raftnode.ErrUnavailable
	}
	c.stats.Error(err.Error())
	var w resp.Writer
	w.Error(err.Error())
	return &w
}

func (c *conn) endRun() {
	r := &c.run
	c.out.mu.Lock()
	r.req.Reset() // under the lock, as pushes are placed by its progress
	c.out.rebasePushes()
	c.out.mu.Unlock()
	r.local.ReplaceOverflow(r.localEnd)
	r.local.Consume(r.local.Len(), c.emitPiece)
	r.local.Reset()
	r.steps, r.bytes, r.logged, r.here, r.emitted, r.localEnd = r.steps[:0], 0, false, false, 0, 0
	r.routine = 0
	if r.queueBytes > 0 {
		c.memory.Add(-r.queueBytes)
		r.queueBytes = 0
	}
	c.topics.settled(c)
	c.postReleases()
	c.throttle()
}
