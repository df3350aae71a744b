package fsm

// maxSlowReads run side by side. Each may take an equal part of half of one operation's
// working memory, and one at a time may take all that an operation is allowed.
const maxSlowReads = 16

// Working keeps the working memory of a node's state machines together within what a single one
// may take. It only makes operations wait, so no outcome depends on it.
type Working struct {
	slowReads chan struct{}
	// These admit one slow read, and one log entry, whose operation takes more than its part.
	largeRead, largeEntry chan struct{}
}

// NewWorking returns one for the state machines of a node to share.
func NewWorking() *Working {
	return &Working{make(chan struct{}, maxSlowReads), make(chan struct{}, 1), make(chan struct{}, 1)}
}

// largeLoan is an operation's claim to more than its part of the working memory.
type largeLoan struct {
	gate chan struct{}
	part int64
	held bool
}

func newLargeLoan(gate chan struct{}, workingBytes int64) largeLoan {
	return largeLoan{gate: gate, part: workingBytes / (2 * maxSlowReads)}
}

// borrow is told an operation's working memory before that grows, and may wait.
func (l *largeLoan) borrow(total int64) {
	if total > l.part && !l.held {
		l.gate <- struct{}{}
		l.held = true
	}
}

func (l *largeLoan) repay() {
	if l.held {
		<-l.gate
		l.held = false
	}
}
