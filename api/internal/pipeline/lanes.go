package pipeline

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// lane is one group's part of operations that run side by side. Within it they keep their order.
type lane struct {
	group        int
	req          fsm.Request
	steps        []step
	logged, here bool
	taken        int   // how many of its replies have been passed on
	err          error // of the operations that are unanswered
}

func (l *lane) isTracked() bool { return l.steps[l.req.Started()-1].tracked }

// wantsTurn reports whether the lane has operations to run, and no replies left to pass on.
// Waiting for that bounds the replies that are held.
func (l *lane) wantsTurn() bool {
	return l.err == nil && l.taken == len(l.req.Ends) && !l.req.Answered()
}

// Take is given the reply to the operation at a position, which ends in from at end. It has to
// consume that. If the operation has failed, there is only err.
type Take func(position int, from *resp.Writer, end int, err error)

// runLanes runs the operations of different groups side by side, and passes their replies
// to take in the order of ops.
func (p *Pipeline) runLanes(ops []engine.Op, steps []step, traced bool, take Take) {
	account := p.config.Client.Account
	account.Add(len(ops) * opBytes)
	defer account.Add(-len(ops) * opBytes)
	byGroup, lanes := p.divide(ops, steps, traced)
	for position := range ops {
		l := byGroup[steps[position].group]
		for l.wantsTurn() {
			p.giveTurns(lanes)
		}
		if l.taken < len(l.req.Ends) {
			take(position, &l.req.Out, l.req.Ends[l.taken], nil)
			l.taken++
		} else {
			take(position, nil, 0, l.err)
		}
	}
	for _, l := range lanes {
		l.req.Out.Release()
	}
}

func (p *Pipeline) divide(ops []engine.Op, steps []step, traced bool) (byGroup [backend.MaxGroups]*lane, lanes []*lane) {
	var sizes [backend.MaxGroups]int
	for _, s := range steps {
		sizes[s.group]++
	}
	for position, s := range steps {
		l := byGroup[s.group]
		if l == nil {
			l = p.newLane(int(s.group), sizes[s.group], traced)
			byGroup[s.group], lanes = l, append(lanes, l)
		}
		l.req.Ops, l.steps = append(l.req.Ops, ops[position]), append(l.steps, s)
		l.logged, l.here = l.logged || s.writes, l.here || s.here
	}
	return byGroup, lanes
}

func (p *Pipeline) newLane(group, size int, traced bool) *lane {
	l := &lane{group: group, steps: make([]step, 0, size)}
	l.req.Ops, l.req.Ends = make([]engine.Op, 0, size), make([]int, 0, size)
	l.req.Out.Limit, l.req.Out.Meter, l.req.Out.Replaced = p.config.MaxReplyBytes, &p.urgent, p.config.Client.Stats.Error
	if traced && p.config.NewTracer != nil {
		l.req.Tracer = p.config.NewTracer(&l.req, l.isTracked)
	}
	return l
}

// giveTurns has the backends answer the next operations of every lane that wants that.
func (p *Pipeline) giveTurns(lanes []*lane) {
	p.pacer.throttle()
	due, logged := make([]*lane, 0, len(lanes)), false
	for _, l := range lanes {
		if l.wantsTurn() {
			due, logged = append(due, l), logged || l.logged
		}
	}
	p.beginAttempt(logged)
	defer p.endAttempt(logged, time.Now())
	backend.SideBySide(due, func(l *lane) {
		if l.taken > 0 && p.config.Client.IsKilled() { // a slow pipeline gets no further turn
			l.err = backend.ErrUnavailable
			return
		}
		l.req.DropReplies()
		l.err = p.attempt(l.group, &l.req, l.logged, l.here)
	})
	for _, l := range due {
		p.releasesOf(l.group).noteAttempt(l.err, l.logged, false, p.config.LastTicket)
	}
}

// finishSideBySide is Finish for a run of several groups. Pushes stay held until all its
// replies are out, as they have no place among those of another group.
func (p *Pipeline) finishSideBySide() {
	out, failed := p.config.Client.Out, false
	p.runLanes(p.req.Ops, p.steps, true, func(position int, from *resp.Writer, end int, err error) {
		s := p.steps[position]
		if err != nil {
			failed, from = true, p.FailureReply(err, s.writes)
			end = from.Len()
		}
		p.local.Consume(s.localBefore, out.Emit)
		p.pass(s, from, end)
	})
	if failed {
		p.readAheadAfterFailure()
	}
}

// Part is an operation that a handler has one group run.
type Part struct {
	Op engine.Op
	Operation
}

// Scatter runs parts, those of different groups side by side, for a handler that merges their
// replies. The run must be empty. Only Tracked parts are traced, as the handler's command is recorded.
func (p *Pipeline) Scatter(parts []Part, take Take) {
	ops, steps, traced := make([]engine.Op, len(parts)), make([]step, len(parts)), false
	for i, part := range parts {
		ops[i], steps[i], traced = part.Op, stepOf(part.Operation), traced || part.Tracked
		p.written[part.Group] = p.written[part.Group] || steps[i].writes
	}
	p.runLanes(ops, steps, traced, take)
}
