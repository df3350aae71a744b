package pipeline

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxRoutineDelay is the longest that lease renewals wait for others to share their log entry.
const maxRoutineDelay = 20 * time.Millisecond

// Finish has the run answered, and passes on all replies so far. If last is not nil and the
// last operation gets a reply, that is left for last to consume instead of going to the client.
func (p *Pipeline) Finish(last func(reply *resp.Writer)) {
	r, req := &p.run, p.req
	for !req.Answered() {
		p.pacer.throttle()
		if r.emitted > 0 && p.config.Client.IsKilled() { // a slow pipeline gets no further turn
			p.config.In.Close()
			p.failRest(backend.ErrUnavailable)
			break
		}
		err := p.submit()
		p.releases.noteAttempt(err, r.logged, req.Blocked.Load(), p.config.LastTicket)
		if err != nil {
			p.failRest(err)
			break
		}
		for r.emitted < len(req.Ends) {
			if last != nil && r.emitted == len(p.steps)-1 {
				p.emitReply(&req.Out, 0)
				last(&req.Out)
			} else {
				p.emitReply(&req.Out, req.Ends[r.emitted])
			}
		}
		req.DropReplies()
		if p.replyMeter.wanted > 0 { // a read was postponed, for lack of memory for its reply
			p.pacer.awaitReplyMemory()
			p.replyMeter.prepay(p.config.In)
		}
	}
	p.endRun()
}

// submit has the backend answer the run's next operations.
func (p *Pipeline) submit() error {
	r, account, arrival := &p.run, p.config.Client.Account, p.config.In.Arrival
	defer p.replyMeter.refund()
	latency := p.config.ReadMicros
	if r.logged {
		latency = p.config.WriteMicros
		account.LeaveLine() // a read keeps its place, as it may have to wait for the memory of its reply
	}
	account.SetBusy(true)
	defer account.SetBusy(false)
	if latency != nil {
		defer latency.Since(time.Now())
	}
	if !r.logged {
		mode := p.ReadMode
		if r.here && mode == backend.FromLeader {
			mode = backend.FromHere
		}
		return p.config.Backend.Read(p.req, mode, arrival)
	}
	if r.routine == len(p.steps) {
		p.req.SendBy = arrival.Add(routineDelay(p.lastRoutine, arrival))
		defer func() { p.lastRoutine = time.Now() }()
	}
	return p.config.Backend.Write(p.req, arrival)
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
func (p *Pipeline) emitReply(from *resp.Writer, end int) {
	out, position := p.config.Client.Out, p.run.emitted
	p.local.Consume(p.steps[position].localBefore, out.Emit)
	out.EmitPushes(position)
	p.config.Topics.Answered(position, from)
	if p.steps[position].muted {
		from.Consume(end, func([]byte, bool) {})
	} else {
		from.Consume(end, out.Emit)
	}
	p.run.emitted++
}

// failRest gives every unanswered operation the backend's error.
func (p *Pipeline) failRest(err error) {
	for p.run.emitted < len(p.steps) {
		op := &p.req.Ops[p.run.emitted]
		if op.Ticket != 0 && (op.Watching || backend.Uncertain(err)) {
			// Whatever became of it, nobody waits now, and a later EXEC must fail.
			p.Release(op.Ticket)
		}
		reply := p.FailureReply(err, p.steps[p.run.emitted].writes)
		p.emitReply(reply, reply.Len())
	}
	release, disconnect := p.config.Topics.RunFailed()
	if release {
		p.Release(p.config.Client.ID())
	}
	if disconnect {
		p.config.In.Close()
	}
	// What the client has sent meanwhile has waited as well. Reading it now keeps
	// its arrival time, so a long pipeline does not time out piece by piece.
	ended, stop := p.config.In.ReadAhead((*budget.Account).Try)
	select {
	case <-ended:
	case <-time.After(time.Millisecond):
	}
	_ = stop()
}

// FailureReply counts the backend's error, and returns it as a reply. A command that cannot
// write has had no effect, even if the outcome of its run is uncertain.
func (p *Pipeline) FailureReply(err error, writes bool) *resp.Writer {
	if backend.Uncertain(err) && !writes {
		err = backend.ErrUnavailable
	}
	p.config.Client.Stats.Error(err.Error())
	var w resp.Writer
	w.Error(err.Error())
	return &w
}

func (p *Pipeline) endRun() {
	client := p.config.Client
	client.Out.ResetRun()
	p.local.ReplaceOverflow(p.run.localEnd)
	p.local.Consume(p.local.Len(), client.Out.Emit)
	p.local.Reset()
	if p.run.chargedBytes > 0 {
		client.Account.Add(-p.run.chargedBytes)
	}
	p.steps, p.run = p.steps[:0], run{}
	p.config.Topics.RunEnded()
	p.PostReleases()
	p.pacer.throttle()
}
