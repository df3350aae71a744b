package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// registerPause is the longest pause before a registration that failed is tried again.
const registerPause = time.Second

// RegisterOptions describe how an entry is kept.
type RegisterOptions struct {
	// TTL is how long the entry outlives a program that has died. Zero means 15 s, and
	// the least is 100 ms.
	TTL time.Duration
	// LeaseKey is the key of the entry's lease, which nothing else may use. By default it
	// is the store's key, ":lease:" and a random text. On a sharded cluster it must be in
	// the store's slot, as the default is.
	LeaseKey string
}

// Registration is an entry that stays in its store until Close.
type Registration struct {
	config      *Config
	path, value string
	options     RegisterOptions

	stop    context.CancelFunc
	stopped chan struct{}
	closing sync.Once

	// These belong to keep, and to Close once that has stopped.
	lease    *Lease // nil where leases are withheld: the entry then has a plain TTL
	revision int64

	mu      sync.Mutex
	failure error
}

// Register stores value at path, under a lease of its own, and returns once it is there.
// It keeps it there until Close: through outages, and by setting it again if its lease
// has ended, the entry was deleted, or the store was deleted or restored. It leaves a
// value that someone else has set at path alone, for as long as that stays.
//
// If the server or the user's ACL allows no such lease, the entry gets a plain TTL. An
// outage longer than that removes it, and it is set again afterwards.
func (c *Config) Register(ctx context.Context, path, value string, o RegisterOptions) (*Registration, error) {
	ttl, err := checkTTL(o.TTL)
	if err != nil {
		return nil, err
	}
	o.TTL = ttl
	if o.LeaseKey == "" {
		o.LeaseKey = newKeyBeside(c.key, ":lease:")
	}
	r := &Registration{config: c, path: path, value: value, options: o, stopped: make(chan struct{})}
	err = r.set(ctx)
	if err != nil {
		r.abandon(ctx)
		return nil, err
	}
	keeping, stop := context.WithCancel(c.client.open)
	r.stop = stop
	kept := c.client.spawn(func() { r.keep(keeping) })
	if !kept {
		return nil, redis.ErrClosed
	}
	return r, nil
}

// abandon ends the lease of a registration that failed, without waiting for the server.
func (r *Registration) abandon(ctx context.Context) {
	if r.lease != nil {
		r.lease.end(errRevoked)
		r.config.client.spawn(func() { _ = r.lease.Revoke(ctx) }) // failing that, it lapses
	}
}

// Err returns why the entry could not be set again, or nil if the last try succeeded.
func (r *Registration) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
}

// Close removes the entry, even if ctx has ended, unless someone else has set it since.
// If the cluster is unavailable, it lapses with its TTL. Further calls do nothing.
func (r *Registration) Close(ctx context.Context) (err error) {
	r.closing.Do(func() {
		r.stop()
		<-r.stopped
		if r.lease != nil {
			err = r.lease.Revoke(ctx)
			return
		}
		_, err = r.config.client.do(context.WithoutCancel(ctx), policy{repeatable: true}, "CFG.DEL", r.config.key, r.path, "IFREV", r.revision)
		if errors.Is(err, redis.Nil) {
			err = nil
		}
	})
	return err
}

// set stores the entry unless it is superseded, under a new lease if it has none that lives.
func (r *Registration) set(ctx context.Context) error {
	c, p := r.config.client, policy{repeatable: true}
	if r.lease == nil || r.lease.ctx.Err() != nil {
		lease, err := c.Grant(ctx, r.options.LeaseKey, r.options.TTL)
		if err != nil && !isWithheld(err) {
			return err
		}
		r.lease = lease
	}
	if r.revision != 0 {
		e, err := r.config.Get(ctx, r.path)
		if errors.Is(err, ErrUnavailable) || r.supersededBy(e) {
			return err
		}
	}
	args := []any{"CFG.SET", r.config.key, r.path, r.value}
	var reply any
	var err error
	if r.lease != nil {
		reply, err = r.lease.do(ctx, p, append(args, "LEASE", r.lease.key, r.lease.id)...)
	} else {
		reply, err = c.do(ctx, p, append(args, "PX", r.options.TTL.Milliseconds())...)
	}
	if err != nil {
		return err
	}
	return scan([]any{reply}, &r.revision)
}

// supersededBy reports whether someone else has set e since. What a restore brings back
// from before the registration is older.
func (r *Registration) supersededBy(e Entry) bool {
	return e.Revision > r.revision && e.Value != r.value
}

func (r *Registration) keep(ctx context.Context) {
	defer close(r.stopped)
	losses := make(chan int64)
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { r.watch(ctx, losses) })
	for r.awaitLoss(ctx, losses) {
		for pause := retryPause; ; pause = min(2*pause, registerPause) {
			err := r.set(ctx)
			r.mu.Lock()
			r.failure = err
			r.mu.Unlock()
			if err == nil || !sleep(ctx, pause) {
				break
			}
		}
	}
}

// awaitLoss returns true once the entry has to be set again, and false when ctx ends.
func (r *Registration) awaitLoss(ctx context.Context, losses <-chan int64) bool {
	var leaseEnded <-chan struct{}
	var touches <-chan time.Time
	if r.lease != nil {
		leaseEnded = r.lease.ctx.Done()
	} else {
		ticker := time.NewTicker(renewAfter(r.options.TTL))
		defer ticker.Stop()
		touches = ticker.C
	}
	for lost := false; !lost && ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-leaseEnded:
			lost = true
		case revision := <-losses:
			lost = revision == 0 || revision > r.revision
		case <-touches:
			lost = !r.touch(ctx)
		}
	}
	return ctx.Err() == nil
}

// touch renews an entry that has a plain TTL, and reports whether there is one.
func (r *Registration) touch(ctx context.Context) bool {
	ttl := r.options.TTL
	p := policy{repeatable: true, patient: true, patience: leasePatience(ttl)}
	e, err := r.config.get(ctx, p, r.path)
	if r.supersededBy(e) {
		return true
	}
	touched, _ := r.config.client.do(ctx, p, "CFG.TOUCH", r.config.key, r.path, ttl.Milliseconds())
	return touched == int64(1) || err == nil // someone may have made it permanent
}

// watch sends the revision of each deletion of the entry, and 0 if it may be gone or no
// longer this registration's. A user who may not watch is left with the lease's word.
func (r *Registration) watch(ctx context.Context, losses chan<- int64) {
	listed := false
	handle := func(u Update) error {
		present, deleted := false, false
		for _, change := range u.Changes {
			if change.Path == r.path {
				present, deleted = !change.Deleted, change.Deleted
			}
		}
		// A later reset may be a restore, which can bring back an older entry.
		lost, revision := deleted, u.Revision
		if u.Reset {
			lost, revision = listed || !present, 0
		}
		listed = true
		if lost {
			select {
			case losses <- revision:
			case <-ctx.Done():
			}
		}
		return nil
	}
	for {
		err := r.config.Watch(ctx, r.path, handle)
		if hasCode(err, "NOPERM") || !sleep(ctx, registerPause) {
			return
		}
	}
}
