package fsm

import "github.com/redoubt-kv/redoubt/engine"

// turnSteps is the work after which a connection has had its turn in a log entry: some
// 20 ms. It is part of the log format, from feature level 2.
const turnSteps = 500_000

// turn keeps one connection's pipeline from holding up the others. Once its operations in
// an entry have taken turnSteps, every replica skips the rest. They stay unanswered, and
// their node sends them again, behind whatever has come meanwhile.
type turn struct {
	conn  uint64 // 0 for operations that are no client's, which are never skipped
	steps int64
	held  bool // a barrier has held one of the operations, and the rest must not overtake it
}

// over reports whether op is to be skipped.
func (t *turn) over(s *engine.State, op *engine.Op) bool {
	if op.Conn != t.conn {
		*t = turn{conn: op.Conn}
	}
	return t.steps > turnSteps && t.conn != 0 && s.Level() >= engine.Level2
}

// skips reports whether op is left out of the entry, by the end of its turn or by a hold.
func (f *FSM) skips(op *engine.Op) bool {
	if f.turn.over(f.state, op) {
		return true
	}
	f.turn.held = f.holds(op, true) || f.turn.held && op.Conn != 0
	return f.turn.held
}

// endTurn follows an entry that has answered the operations from first on. If some are left,
// only about twice as much is sent next time, or a slow pipeline would be logged over and over.
func (r *Request) endTurn(first int) {
	const minWindow = 1 << 10
	if !r.Answered() && !r.held {
		r.window = max(2*encodedSize(r.Ops[first:len(r.Ends)]), minWindow)
	}
}

// nextOps returns the unanswered operations that fit in the window, and at least one.
func (r *Request) nextOps() []engine.Op {
	ops := r.Ops[len(r.Ends):]
	for n, size := 0, 0; r.window != 0 && n < len(ops); n++ {
		size += encodedSize(ops[n : n+1])
		if size > r.window && n > 0 {
			return ops[:n]
		}
	}
	return ops
}
