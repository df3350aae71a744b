package workload

import (
	"sync"
	"time"
)

// turnInterval is the least time between two turns.
const turnInterval = 2 * time.Second

// turns spaces out a command that holds up every shard, however many clients would send it.
type turns struct {
	mu   sync.Mutex
	next time.Duration
}

// take reports whether it is c's turn. One that hangs does not keep others from theirs.
func (t *turns) take(c Client) bool {
	now := c.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if now < t.next {
		return false
	}
	t.next = now + turnInterval
	return true
}
