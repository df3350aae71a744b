package pipeline

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// maxRoutineDelay is the longest that lease renewals wait for others to share their log entry.
const maxRoutineDelay = 20 * time.Millisecond

// Finish has the run answered, and passes on all replies so far. If last is not nil and the
// last operation gets a reply, that is left for last to consume instead of going to the client.
func (p *Pipeline) Finish(last func(reply *resp.Writer)) {
	defer p.endRun()
	r, req := &p.run, p.req
	if r.mixed {
		p.finishSideBySide()
		return
	}
	for !req.Answered() {
		p.pacer.throttle()
		if r.emitted > 0 && p.config.Client.IsKilled() { // a slow pipeline gets no further turn
			p.config.In.Close()
			p.failRest(backend.ErrUnavailable)
			break
		}
		err := p.submit()
		p.releasesOf(r.group).noteAttempt(err, r.logged, req.Blocked.Load(), p.config.LastTicket)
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
}

// submit has the backend answer the run's next operations.
func (p *Pipeline) submit() error {
	r, arrival := &p.run, p.config.In.Arrival
	defer p.replyMeter.refund()
	p.beginAttempt(r.logged)
	defer p.endAttempt(r.logged, time.Now())
	if r.logged && r.routine == len(p.steps) {
		p.req.SendBy = arrival.Add(routineDelay(p.lastRoutine, arrival))
		defer func() { p.lastRoutine = time.Now() }()
	}
	return p.attempt(r.group, p.req, r.logged, r.here)
}

func (p *Pipeline) beginAttempt(logged bool) {
	account := p.config.Client.Account
	if logged {
		account.LeaveLine() // a read keeps its place, as it may have to wait for the memory of its reply
	}
	account.SetBusy(true)
}

func (p *Pipeline) endAttempt(logged bool, began time.Time) {
	p.config.Client.Account.SetBusy(false)
	latency := p.config.ReadMicros
	if logged {
		latency = p.config.WriteMicros
	}
	if latency != nil {
		latency.Since(began)
	}
}

// attempt changes nothing of the pipeline, so lanes may call it at once.
func (p *Pipeline) attempt(group int, req *fsm.Request, logged, here bool) error {
	b, mode, arrival := p.config.Backend(group), p.ReadMode, p.config.In.Arrival
	if logged {
		return b.Write(req, arrival)
	}
	if here && mode == backend.FromLeader {
		mode = backend.FromHere
	}
	return b.Read(req, mode, arrival)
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
	p.pass(p.steps[position], from, end)
	p.run.emitted++
}

func (p *Pipeline) pass(s step, from *resp.Writer, end int) {
	if s.muted {
		from.Consume(end, func([]byte, bool) {})
	} else {
		from.Consume(end, p.config.Client.Out.Emit)
	}
}

// failRest gives every unanswered operation the backend's error.
func (p *Pipeline) failRest(err error) {
	for p.run.emitted < len(p.steps) {
		op := &p.req.Ops[p.run.emitted]
		if op.Ticket != 0 && (op.Watching || backend.Uncertain(err)) {
			// Whatever became of it, nobody waits now, and a later EXEC must fail.
			p.Release(p.run.group, op.Ticket)
		}
		reply := p.FailureReply(err, p.steps[p.run.emitted].writes)
		p.emitReply(reply, reply.Len())
	}
	p.AbandonSubscriptions()
	p.readAheadAfterFailure()
}

// AbandonSubscriptions follows a failure. If that has left the subscriptions in doubt, it ends them all.
func (p *Pipeline) AbandonSubscriptions() {
	release, disconnect := p.config.Topics.RunFailed()
	if release {
		p.Release(0, p.config.Client.ID())
	}
	if disconnect {
		p.config.In.Close()
	}
}

// readAheadAfterFailure reads what the client has sent meanwhile, which has waited as well. That keeps
// its arrival time, so a long pipeline does not time out piece by piece.
func (p *Pipeline) readAheadAfterFailure() {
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
