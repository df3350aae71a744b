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
}

// over reports whether op is to be skipped.
func (t *turn) over(s *engine.State, op *engine.Op) bool {
	if op.Conn != t.conn {
		*t = turn{conn: op.Conn}
	}
	return t.steps > turnSteps && t.conn != 0 && s.Level() >= engine.Level2
}
