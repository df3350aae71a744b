package barrier

import (
	"sync"
	"time"
)

// deadline lets a command be answered on time while its barrier goes on. The barrier keeps it told
// what that answer would be. A nil deadline never passes.
type deadline struct {
	passed chan struct{}

	mu     sync.Mutex
	answer error
}

// withDeadline returns what work does, unless that takes too long. Then work is left to clean up.
func (g groups) withDeadline(work func(*deadline) error) error {
	d, done := &deadline{passed: make(chan struct{}), answer: errTooSlow}, make(chan error, 1)
	go func() { done <- work(d) }()
	timer := time.NewTimer(g.control().CommandTimeout() + extraTime)
	defer timer.Stop()
	select {
	case err := <-done:
		return err
	case <-timer.C:
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	close(d.passed)
	return d.answer
}

func (d *deadline) done() <-chan struct{} {
	if d == nil {
		return nil
	}
	return d.passed
}

func (d *deadline) hasPassed() bool {
	select {
	case <-d.done():
		return true
	default:
		return false
	}
}

// revise sets the answer, unless the last one has been given.
func (d *deadline) revise(answer error) (inTime bool) {
	if d == nil {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.answer = answer
	return !d.hasPassed()
}
