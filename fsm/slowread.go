package fsm

import (
	"math/rand/v2"
	"sync"

	"github.com/redoubt-kv/redoubt/engine"
)

// maxSlowReads run side by side. Each may take an equal part of half of one operation's
// working memory, and one at a time may take all that an operation is allowed.
const maxSlowReads = 16

// slowReads admits the reads that run on forks.
type slowReads struct {
	slots chan struct{}
	large sync.Mutex
}

// readOnFork answers the request's next operation without holding up anybody else, or
// reports that it must go through the log.
func (f *FSM) readOnFork(req *Request, now int64) (needsLog bool) {
	f.slowReads.slots <- struct{}{}
	defer func() { <-f.slowReads.slots }()
	f.views.giveWay()
	f.mu.Lock()
	fork := f.state.Fork()
	f.mu.Unlock()

	part, isLarge := fork.Shares().Working/(2*maxSlowReads), false
	onBorrow := func(total int64) {
		if total > part && !isLarge {
			f.slowReads.large.Lock()
			isLarge = true
		}
	}
	f.views.read(func() {
		var runner engine.Runner
		needsLog = !runner.ReadFork(fork, &req.Ops[len(req.Ends)], now, rand.Uint64(), &req.Out, req.Tracer, onBorrow)
	})
	if isLarge {
		f.slowReads.large.Unlock()
	}
	if req.takeBack() {
		return false
	}
	if !needsLog {
		req.end()
	}
	return needsLog
}
