package peer

import (
	"context"
	"slices"
	"sync"
)

// Intake bounds the bytes of the requests that a node holds at once: those that fit its
// capacity together, and one more of any size. So a large request holds up no small one,
// and the one that has waited longest is never passed over for that extra place.
type Intake struct {
	mu       sync.Mutex
	free     int64
	occupied bool // the extra place
	waiting  []*claim
}

type claim struct {
	bytes   int64
	extra   bool
	granted chan struct{}
}

// NewIntake returns an Intake of that capacity.
func NewIntake(bytes int64) *Intake { return &Intake{free: bytes} }

// Admit waits for room, which release gives back. It fails only when ctx ends.
func (in *Intake) Admit(ctx context.Context, bytes int) (release func(), err error) {
	c := &claim{bytes: int64(bytes), granted: make(chan struct{})}
	in.mu.Lock()
	if !in.grant(c) {
		in.waiting = append(in.waiting, c)
	}
	in.mu.Unlock()
	select {
	case <-c.granted:
		return func() { in.release(c) }, nil
	case <-ctx.Done():
		in.release(c)
		return nil, ctx.Err()
	}
}

// Waiting returns how many requests wait for room.
func (in *Intake) Waiting() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.waiting)
}

// grant gives c its room if there is any. It runs under mu.
func (in *Intake) grant(c *claim) bool {
	switch {
	case c.bytes <= in.free:
		in.free -= c.bytes
	case !in.occupied:
		in.occupied, c.extra = true, true
	default:
		return false
	}
	close(c.granted)
	return true
}

func (in *Intake) release(c *claim) {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch i := slices.Index(in.waiting, c); {
	case i >= 0:
		in.waiting = slices.Delete(in.waiting, i, i+1)
	case c.extra:
		in.occupied = false
	default:
		in.free += c.bytes
	}
	in.waiting = slices.DeleteFunc(in.waiting, in.grant)
}
