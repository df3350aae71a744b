package pipeline

import (
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/input"
	"github.com/redoubt-kv/redoubt/fsm"
)

// replyMeter pays for the replies of a run. They are written under the state machine's
// lock, so it cannot wait. Instead it has a read postponed, and pays in advance for the
// next attempt.
type replyMeter struct {
	*budget.Account
	req    *fsm.Request
	credit int  // paid in advance
	wanted int  // by the read that was postponed
	last   bool // the next attempt is not to be postponed
}

// Take implements resp.Meter.
func (m *replyMeter) Take(bytes int) bool {
	paid := min(bytes, m.credit)
	granted := paid == bytes || m.Try(bytes-paid)
	if !granted {
		postponed := !m.last && m.req.Postpone()
		if postponed {
			m.wanted = m.req.Out.Held() + bytes
			return false
		}
		granted = m.Demand(bytes - paid)
	}
	if granted {
		m.credit -= paid
	}
	return granted
}

// refund ends an attempt.
func (m *replyMeter) refund() {
	if m.credit > 0 {
		m.Add(-m.credit)
	}
	m.credit, m.last = 0, false
}

// prepay waits for twice the memory that a postponed read ran out at. If it cannot have that
// much, the next attempt is the last.
func (m *replyMeter) prepay(in *input.Input) {
	bytes := min(2*m.wanted, m.Room())
	granted := bytes > 0 && in.Reserve(bytes)
	if granted {
		m.credit = bytes
	}
	m.last, m.wanted = !granted || bytes < 2*m.wanted, 0
}
