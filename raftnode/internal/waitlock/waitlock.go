// Package waitlock is the lock to hold while waiting for a disk, a peer or a timer.
//
// A goroutine that waits for a sync.Mutex counts as running under testing/synctest.
// The simulation's clock would then stand still, and the holder's wait never end.
// A Mutex starts no goroutine, and its owner says where it stands in the lock order.
package waitlock

import "sync"

// Mutex is a sync.Locker. The zero value is unlocked.
type Mutex struct {
	mu       sync.Mutex
	released sync.Cond
	held     bool
}

// Lock waits until the lock is free, and takes it.
func (m *Mutex) Lock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.held {
		if m.released.L == nil {
			m.released.L = &m.mu
		}
		m.released.Wait()
	}
	m.held = true
}

// Unlock frees the lock.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.held = false
	m.released.Signal()
}
