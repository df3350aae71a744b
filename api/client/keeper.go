package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxBatch is how many leases are renewed in one pipeline.
	maxBatch = 2000
	// minRenewalPatience lets a lease with a very short TTL get an answer at all.
	minRenewalPatience = 250 * time.Millisecond
)

// leasePatience is how long a connection may be silent during a renewal.
func leasePatience(ttl time.Duration) time.Duration {
	return min(max(renewalPatience(ttl), minRenewalPatience), replyPatience)
}

// keeper renews a client's leases. A lease that is nearly due goes with one that is, so
// leases of one TTL share a few pipelines, and each pipeline is a log entry or two.
type keeper struct {
	client *Client
	wake   chan struct{}

	mu      sync.Mutex
	due     map[*Lease]time.Time // the zero time while its renewal is under way
	next    time.Time            // when run looks again, or the zero time
	running bool
}

// add starts renewing a lease, unless the client is closed.
func (k *keeper) add(l *Lease, sent time.Time) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.client.open.Err() != nil {
		return false
	}
	if !k.running {
		k.running = k.client.spawn(k.run)
	}
	k.schedule(l, sent)
	return k.running
}

func (k *keeper) remove(l *Lease) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.due, l)
}

// schedule needs k.mu.
func (k *keeper) schedule(l *Lease, sent time.Time) {
	due := sent.Add(renewAfter(l.ttl))
	k.due[l] = due
	if k.next.IsZero() || due.Before(k.next) {
		k.next = due
		notify(k.wake)
	}
}

// notify leaves a signal in a channel of size one, unless it has one.
func notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (k *keeper) run() {
	timer := time.NewTimer(forever)
	defer timer.Stop()
	for {
		select {
		case <-k.client.open.Done():
			k.abandon()
			return
		case <-k.wake:
		case <-timer.C:
		}
		leases, pause := k.takeDue()
		timer.Reset(pause)
		// On a sharded cluster, a pipeline waits for a commit at each change of shard.
		slices.SortFunc(leases, func(a, b *Lease) int { return a.slot - b.slot })
		// Each on its own, so that one that waits for a silent node delays no other.
		for batch := range slices.Chunk(leases, maxBatch) {
			k.client.spawn(func() { k.renew(batch) })
		}
	}
}

func (k *keeper) abandon() {
	k.mu.Lock()
	leases := slices.Collect(maps.Keys(k.due))
	k.mu.Unlock()
	for _, l := range leases {
		l.end(fmt.Errorf("%w: %w", ErrLeaseEnded, redis.ErrClosed))
	}
}

// takeDue returns the leases to renew now, and the time until there are more.
func (k *keeper) takeDue() (leases []*Lease, pause time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Now()
	if now.Before(k.next) {
		return nil, k.next.Sub(now)
	}
	k.next, pause = time.Time{}, forever
	for l, due := range k.due {
		switch left := due.Sub(now); {
		case due.IsZero():
		case left <= renewAfter(l.ttl)/4:
			leases = append(leases, l)
			k.due[l] = time.Time{}
		case left < pause:
			k.next, pause = due, left
		}
	}
	return leases, pause
}

// renew goes on until each lease has its answer, however long that takes.
func (k *keeper) renew(leases []*Lease) {
	p := policy{repeatable: true, patient: true, patience: replyPatience}
	for _, l := range leases {
		p.patience = min(p.patience, leasePatience(l.ttl))
	}
	// Starting afresh keeps the patience from growing beyond the TTL during an outage.
	p.retryFor = 3 * p.patience
	for len(leases) > 0 && k.client.open.Err() == nil {
		err := k.client.call(k.client.open, p, func(ctx context.Context, conn *conn) (err error) {
			leases, err = k.send(ctx, conn, leases)
			return err
		})
		if err != nil && !errors.Is(err, ErrUnavailable) { // such as a wrong password
			for _, l := range leases {
				l.end(fmt.Errorf("%w: %w", ErrLeaseEnded, err))
			}
		}
		leases = slices.DeleteFunc(leases, func(l *Lease) bool { return l.ctx.Err() != nil })
	}
}

// renewal is the commands that renew one lease and its locks.
type renewal struct {
	lease   *Lease
	renew   *redis.Cmd
	grants  []*grant
	extends []*redis.Cmd
}

// send renews leases in one pipeline. It returns those that got no answer, and why.
func (k *keeper) send(ctx context.Context, conn *conn, leases []*Lease) (unanswered []*Lease, failure error) {
	pipe := conn.Pipeline()
	renewals := make([]renewal, len(leases))
	for i, l := range leases {
		r := renewal{lease: l, renew: pipe.Do(ctx, l.renewCommand()...), grants: l.heldGrants()}
		for _, g := range r.grants {
			r.extends = append(r.extends, pipe.Do(ctx, append(g.extendCommand(), "TOKEN", g.token)...))
		}
		renewals[i] = r
	}
	sent := time.Now()
	_, _ = pipe.Exec(ctx) // each command has its error
	for _, r := range renewals {
		err := r.conclude(sent)
		if err != nil {
			unanswered, failure = append(unanswered, r.lease), err
			continue
		}
		k.mu.Lock()
		if _, kept := k.due[r.lease]; kept {
			k.schedule(r.lease, sent)
		}
		k.mu.Unlock()
	}
	return unanswered, failure
}

// conclude acts on the replies, and returns an error if one is missing.
func (r renewal) conclude(sent time.Time) (failure error) {
	alive, err := r.renew.Bool()
	switch {
	case outcomeOf(err) != answered:
		return err
	case isFull(err): // it lives on, and the next renewal may get through
		return nil
	case err != nil:
		r.lease.end(fmt.Errorf("%w: %w", ErrLeaseEnded, err))
		return nil
	case !alive:
		r.lease.end(errLeaseOver)
		return nil
	}
	for i, g := range r.grants {
		held, err := r.extends[i].Bool()
		if outcomeOf(err) == answered {
			g.renewed(sent, held, err)
		} else {
			failure = err
		}
	}
	return failure
}
