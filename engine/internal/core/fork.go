package core

import (
	"maps"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Forkable is a Part that a slow read can use on a fork.
type Forkable interface {
	// Fork returns a copy that is only read, on another goroutine, while the part changes.
	Fork() Part
}

// Fork returns a copy of the State for Runner.ReadFork, which runs beside writes. Like Freeze,
// it counts as a write, and copies only the directories of the key tables.
//
// A fork lacks the Parts that are not Forkable, as copying them takes too long.
func (s *State) Fork() *State {
	s.generation++
	fork := &State{
		Table: s.Table, Host: s.Host, seed: s.seed, clock: s.clock, replaying: s.replaying,
		settings: maps.Clone(s.settings), memory: s.memory, parts: map[string]Part{},
		forked: &forkFacts{anySubscriber: s.anySubscriber(), clientBytes: s.ClientBytes()},
	}
	for i, db := range s.dbs {
		fork.dbs[i] = db.Clone()
	}
	for name, part := range s.parts {
		if forkable, ok := part.(Forkable); ok {
			fork.parts[name] = forkable.Fork()
		}
	}
	fork.guard = fork.parts[GuardPart].(MeteredGuard)
	fork.counter = fork.parts[counterPart].(numbers).Counter
	fork.nodeLimit = fork.parts[nodeLimitPart].(*nodeLimit)
	fork.leases = fork.parts[leasesPart].(*leases)
	fork.layout = fork.parts[layoutPart].(*storedLayout)
	return fork
}

// forkFacts is what any command may ask of the Parts that a fork lacks.
type forkFacts struct {
	anySubscriber bool
	clientBytes   int64
}

func (s *State) anySubscriber() bool {
	if s.forked != nil {
		return s.forked.anySubscriber
	}
	if s.layout.IsShard() { // the control group has them
		return s.memory.notifies
	}
	return s.clients.Subscriptions.Any()
}

// ClientBytes returns the bytes accounted to watches, subscriptions and blocked commands.
func (s *State) ClientBytes() int64 {
	if s.forked != nil {
		return s.forked.clientBytes
	}
	return s.clients.Bytes()
}

// ReadOutcome says what became of a read. Unless it was answered, nothing was written.
type ReadOutcome uint8

// The outcomes.
const (
	Answered ReadOutcome = iota
	NeedsLog
	NeedsFork // it takes too long, or too much memory, to keep writes waiting
)

// ReadQuickly is Read for a State that writes are waiting for.
func (r *Runner) ReadQuickly(s *State, op *Op, now int64, nonce uint64, out *resp.Writer, tracer Tracer) ReadOutcome {
	c := r.reading(s, op, now, nonce, out, tracer)
	c.budget.quick = true
	switch {
	case c.read():
		return Answered
	case c.budget.tooSlow:
		return NeedsFork
	}
	return NeedsLog
}

// ReadFork is Read for a State from Fork. onBorrow is told the operation's working
// memory whenever that is about to grow, and may wait.
func (r *Runner) ReadFork(fork *State, op *Op, now int64, nonce uint64, out *resp.Writer, tracer Tracer, onBorrow func(total int64)) bool {
	c := r.reading(fork, op, now, nonce, out, tracer)
	c.budget.onBorrow = onBorrow
	return c.read()
}
