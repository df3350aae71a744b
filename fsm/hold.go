package fsm

import "github.com/redoubt-kv/redoubt/engine"

// While a barrier holds a shard, every replica skips its clients' commands. They stay unanswered
// and unapplied, as at the end of a turn, and their node sends them again after the hold.

// What a shard holds back.
const (
	holdsNothing int32 = iota
	holdsWrites
	holdsAll
)

// Unfinished is what some node has begun in a group, and has to finish or undo.
type Unfinished struct {
	// Barrier is under way in the control group, or holds a shard.
	Barrier engine.Barrier
	Stage   engine.Stage
}

// Unfinished returns what this replica knows of. It does not wait for an entry that is being applied.
func (f *FSM) Unfinished() Unfinished {
	if u := f.unfinished.Load(); u != nil {
		return *u
	}
	return Unfinished{}
}

// noteHold follows whatever may have begun or ended a hold. It runs under mu.
func (f *FSM) noteHold() {
	b, _ := engine.BarrierOf(f.state)
	if u := (Unfinished{b, engine.StageOf(f.state)}); u != f.Unfinished() {
		f.unfinished.Store(new(u))
	}
	switch {
	case b.ID == 0 || !f.state.Layout().IsShard():
		f.hold.Store(holdsNothing)
	case b.HoldsReads():
		f.hold.Store(holdsAll)
	default:
		f.hold.Store(holdsWrites)
	}
}

// Holds reports whether this replica would now leave the request's next operation unanswered,
// in a log entry or else as a read.
func (f *FSM) Holds(req *Request, logged bool) bool {
	return f.hold.Load() != holdsNothing && !req.Answered() && f.holds(&req.Ops[len(req.Ends)], logged)
}

func (f *FSM) holds(op *engine.Op, logged bool) bool {
	hold := f.hold.Load()
	return hold != holdsNothing && (logged || hold == holdsAll) && op.Kind == engine.OpCommand && !op.Directive
}

// WasHeld reports whether a hold has left operations of the request unanswered since the last call.
func (r *Request) WasHeld() bool {
	held := r.held
	r.held = false
	return held
}
