package fsm

import (
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

const (
	// readChunkBytes is the output after which Read pauses, so that a pipeline of
	// large replies can be sent as it is produced.
	readChunkBytes = 4 << 20
	// forwardedBytes bounds the replies in one answer to a follower. The
	// follower reads the rest from its own copy.
	forwardedBytes = 1 << 20
)

var runners = sync.Pool{New: func() any { return new(engine.Runner) }}

// Read answers the request's next operations from this replica, as of now (Unix
// milliseconds) or the log's clock. Whether that is recent enough is the
// caller's concern. It answers at least one, unless that is postponed or held, or reports
// that the next must go through the log.
func (f *FSM) Read(req *Request, now int64) (needsLog bool) {
	req.reading = true
	defer func() { req.reading = false }()
	answered := len(req.Ends)
	defer func() { f.progress.tally.operations.Add(uint64(max(0, len(req.Ends)-answered))) }()
	switch f.readQuickly(req, now) {
	case engine.NeedsFork:
		return f.readOnFork(req, now)
	case engine.NeedsLog:
		return true
	}
	return false
}

// readQuickly answers operations while it holds the lock, and returns the outcome of the last that it tried.
func (f *FSM) readQuickly(req *Request, now int64) engine.ReadOutcome {
	runner := runners.Get().(*engine.Runner)
	defer runners.Put(runner)
	f.mu.RLock()
	defer f.mu.RUnlock()
	chunk := readChunkBytes
	if req.Out.Limit > 0 {
		chunk = min(chunk, req.Out.Limit/4+1) // or replies that fit one by one would overflow together
	}
	if !req.IgnoresHold && f.Holds(req, false) {
		req.held = true
		return engine.Answered
	}
	var steps int64
	for start := req.Out.Len(); !req.Answered() && req.Out.Len()-start < chunk && steps <= turnSteps; req.end() {
		if len(req.Ends)%lookaheadOps == 0 {
			prefetch(f.state, req.Ops[len(req.Ends):])
		}
		req.begin()
		outcome := runner.ReadQuickly(f.state, &req.Ops[len(req.Ends)], now, rand.Uint64(), &req.Out, req.Tracer)
		if req.takeBack() {
			break
		}
		if outcome != engine.Answered {
			return outcome
		}
		steps += runner.Steps()
	}
	return engine.Answered
}

// ForwardReads encodes submissions for the leader's AnswerReads. It leaves a large one empty,
// and so to this replica.
func ForwardReads(b []byte, submissions []*Submission) []byte {
	for _, s := range submissions {
		start, ok := len(b), false
		if s.size <= forwardedBytes {
			b, ok = s.appendTo(wire.AppendUints(b, uint64(s.size)))
		}
		if !ok {
			b = wire.AppendBytes(b[:start], nil)
		}
	}
	return b
}

// answerLimit bounds one forwarded reply, and the replies after which no more are added.
func (f *FSM) answerLimit() int {
	const copies = 5 // the last reply, and twice the answer, which may reach twice the limit
	if f.config.AnswerMemory == nil {
		return forwardedBytes
	}
	return int(min(f.config.AnswerMemory()/copies, forwardedBytes))
}

// AnswerReads runs forwarded reads. It answers a prefix of each submission:
// as much as fits, is quick and needs no log. applied is the index of the state it read.
func (f *FSM) AnswerReads(forwarded []byte, now int64) (answers []byte, applied uint64, err error) {
	var (
		runner  engine.Runner
		decoder lookahead
		out     resp.Writer
		steps   int64
		count   uint64
	)
	limit := f.answerLimit()
	f.mu.RLock()
	defer f.mu.RUnlock()
	r := wire.NewReader(forwarded)
	began, spent := time.Now(), time.Duration(0)
	for r.More() {
		ops := wire.NewReader(r.Bytes())
		for op := decoder.nextOn(f.state, &ops); op != nil && len(answers) < limit && steps <= turnSteps; op = decoder.nextOn(f.state, &ops) {
			if f.holds(op, false) {
				break
			}
			out.Truncate(0)
			out.Limit = limit
			outcome := runner.ReadQuickly(f.state, op, now, rand.Uint64(), &out, nil)
			steps += runner.Steps()
			if outcome != engine.Answered || out.Overflowed() {
				break
			}
			took := time.Since(began) - spent
			spent += took
			count++
			answers = wire.AppendUints(wire.AppendBytes(answers, out.Bytes()), uint64(took))
		}
		answers = wire.AppendBytes(answers, nil) // no reply is empty, so this ends the list
	}
	f.progress.tally.operations.Add(count)
	return answers, f.meta.index, r.Close()
}

// FinishReads ends submissions, giving each its replies from answers, which may
// be nil. The owners read what is left unanswered from this replica.
func (f *FSM) FinishReads(submissions []*Submission, answers []byte) {
	r := wire.NewReader(answers)
	for _, s := range submissions {
		req := s.claim()
		for reply := r.Bytes(); len(reply) > 0; reply = r.Bytes() {
			if nanos := int64(r.Uint()); req != nil && !req.Answered() {
				req.begin()
				f.traceForwarded(req, reply, nanos)
				req.Out.Raw(reply)
				req.end()
			}
		}
		if req != nil {
			s.done <- nil
		}
	}
}

func (f *FSM) traceForwarded(req *Request, reply []byte, nanos int64) {
	op := &req.Ops[len(req.Ends)]
	cmd, err := f.config.Table.Lookup(op.Args)
	if req.Tracer == nil || err != nil {
		return
	}
	if reply[0] == '-' {
		err = errors.New(string(reply[1:max(1, len(reply)-2)]))
	}
	call := engine.Call{Cmd: cmd, Args: op.Args, DB: op.DB, RemoteNanos: nanos}
	req.Tracer.Begin(call)
	req.Tracer.End(call, err)
}
