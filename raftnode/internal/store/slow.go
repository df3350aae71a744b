package store

import "time"

// slowAfter is how long an append may take, beyond the time for its size.
const slowAfter = 200 * time.Millisecond

// slowRun describes the latest appends, as far back as all were slow.
type slowRun struct{ shortest, total time.Duration }

func (r *slowRun) note(took time.Duration) {
	switch {
	case took <= slowAfter:
		*r = slowRun{}
	case r.total == 0:
		*r = slowRun{took, took}
	default:
		*r = slowRun{min(r.shortest, took), r.total + took}
	}
}

func (l *Log) timeAppend(began time.Time, size int) {
	l.SyncMicros.Since(began)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.latestSync = max(0, time.Since(began)-transferTime(size))
	l.slow.note(l.latestSync)
}

// LatestSync returns the time of the latest append, less what its size accounts for.
func (l *Log) LatestSync() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.latestSync
}

// SlowSyncs returns the shortest time and the sum of the times of the latest appends,
// as far back as each took over 200 ms. Both are 0 if the last was quick. The times
// leave out what an append's size accounts for.
func (l *Log) SlowSyncs() (each, total time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.slow.shortest, l.slow.total
}
