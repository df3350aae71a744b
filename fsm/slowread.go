package fsm

import (
	"math/rand/v2"

	"github.com/redoubt-kv/redoubt/engine"
)

// readOnFork answers the request's next operation without holding up anybody else, or
// reports that it must go through the log.
func (f *FSM) readOnFork(req *Request, now int64) (needsLog bool) {
	working := f.config.Working
	working.slowReads <- struct{}{}
	defer func() { <-working.slowReads }()
	f.views.giveWay()
	f.mu.Lock()
	fork := f.state.Fork()
	f.mu.Unlock()

	loan := newLargeLoan(working.largeRead, fork.Shares().Working)
	f.views.read(func() {
		var runner engine.Runner
		needsLog = !runner.ReadFork(fork, &req.Ops[len(req.Ends)], now, rand.Uint64(), &req.Out, req.Tracer, loan.borrow)
	})
	loan.repay()
	if req.takeBack() {
		return false
	}
	if !needsLog {
		req.end()
	}
	return needsLog
}
