package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	defaultTTL = 15 * time.Second
	minTTL     = 100 * time.Millisecond
)

var errUnlocked = errors.New("the lock was unlocked already")

// LockOptions describe how a lock is held. The zero value is an exclusive lock.
type LockOptions struct {
	// TTL is how long the lock outlives a holder that has died. Zero means 15 s, and
	// the least is 100 ms. A holder that has not renewed for two thirds of it gives
	// the lock up, which leaves it the last third to stop its work.
	TTL time.Duration
	// Shared takes the read side of a read-write lock.
	Shared bool
	// Permits, if not zero, makes the lock a semaphore with that many holders.
	Permits int
	// Value is shown to those who look the holder up.
	Value string
	// Lease, if not nil, has the lock renewed with that lease and end with it. TTL must
	// then be zero, and is the lease's. Unlike the lease, the lock is still given up when
	// renewals fail.
	Lease *Lease
}

// Lock is a held lock, which renews itself until it is unlocked or lost.
type Lock struct {
	grant    *grant
	ctx      context.Context
	cancel   context.CancelCauseFunc
	unlocked atomic.Bool
}

// grantKey finds, in a context, the grant that it runs under.
type grantKey struct {
	client *Client
	key    string
}

// Lock waits in line for the lock at key, through any outage, until ctx ends.
// Once it has returned, the end of ctx does not affect the lock.
//
// It is re-entrant. If ctx comes from the [Lock.Context] of a lock that this client
// holds at key, it returns at once with the same token, and the key is released
// when both are unlocked. Only a shared lock cannot be re-entered as an exclusive one.
func (c *Client) Lock(ctx context.Context, key string, o LockOptions) (*Lock, error) {
	return c.lock(ctx, key, o, true)
}

// TryLock is like Lock, but fails with [ErrLocked] instead of waiting.
func (c *Client) TryLock(ctx context.Context, key string, o LockOptions) (*Lock, error) {
	return c.lock(ctx, key, o, false)
}

func (c *Client) lock(ctx context.Context, key string, o LockOptions, wait bool) (*Lock, error) {
	ttl, err := checkTTL(o.TTL)
	switch {
	case err != nil:
		return nil, err
	case o.Lease != nil && o.Lease.client != c:
		return nil, errForeignLease
	case o.Lease != nil && o.TTL != 0:
		return nil, errors.New("a lock under a lease has the lease's TTL, and takes no other")
	case o.Lease != nil && o.Lease.ctx.Err() != nil:
		return nil, context.Cause(o.Lease.ctx)
	case o.Permits < 0:
		return nil, errors.New("the number of permits is negative")
	case o.Permits > 0 && o.Shared:
		return nil, errors.New("a lock is shared or has permits, not both")
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	o.TTL = ttl
	if o.Lease != nil {
		o.TTL = o.Lease.ttl
	}
	held, _ := ctx.Value(grantKey{c, key}).(*grant)
	entered, err := held.reenter(o)
	if err == nil && !entered {
		held, err = c.acquire(ctx, key, o, wait)
	}
	if err != nil {
		return nil, err
	}
	l := &Lock{grant: held}
	l.ctx, l.cancel = context.WithCancelCause(valuesOf{held.ctx, context.WithoutCancel(ctx)})
	l.ctx = context.WithValue(l.ctx, grantKey{c, key}, held)
	return l, nil
}

// valuesOf ends with its Context, and adds the values of another.
type valuesOf struct {
	context.Context
	values context.Context
}

func (v valuesOf) Value(key any) any {
	if value := v.Context.Value(key); value != nil {
		return value
	}
	return v.values.Value(key)
}

// Token returns the fencing token, which is higher than that of any earlier holder.
// A resource that refuses tokens below the highest it has seen is safe even from
// a holder that was paused past its TTL.
func (l *Lock) Token() int64 { return l.grant.token }

// Context returns a context for the work that the lock protects. It has the values
// of the context given to Lock. It ends with Unlock, or with a [context.Cause] that
// is [ErrLockLost]: a third of the TTL before the lock can lapse, or at the first
// renewal after someone deleted it.
func (l *Lock) Context() context.Context { return l.ctx }

// Guarded applies the commands that queue adds to pipe as one transaction, and only
// if the lock is still held at that instant. Otherwise it applies nothing and fails
// with [ErrLockLost]. It calls queue once. The commands hold their replies afterwards;
// if one of them failed, the others were applied and its error is returned. It refuses
// the same commands as [Client.Do]. On a sharded cluster, their keys must share a
// {hash tag} with the lock's.
//
// A CFG.GUARD or LEASE.BIND among the commands is a further condition. If that fails,
// nothing is applied, the lock stays held, and the error is [ErrConflict].
func (l *Lock) Guarded(ctx context.Context, queue func(pipe redis.Pipeliner) error) error {
	if l.unlocked.Load() {
		return errUnlocked
	}
	if l.grant.ctx.Err() != nil {
		return context.Cause(l.grant.ctx)
	}
	cmds, err := record(queue)
	if err != nil {
		return err
	}
	guard := redis.NewCmd(ctx, "LOCK.GUARD", l.grant.key, l.grant.token)
	err = l.grant.client.transact(ctx, append([]redis.Cmder{guard}, cmds...))
	if !errors.Is(err, errGuardFailed) {
		return err
	}
	if slices.ContainsFunc(cmds, isCondition) {
		// EXEC does not say which guard failed. A token that holds now held then.
		_, err = l.grant.client.do(ctx, policy{repeatable: true}, guard.Args()...)
		if !hasCode(err, "NOTHELD", "WRONGTYPE") {
			return cmp.Or(err, ErrConflict)
		}
	}
	l.grant.end(errNotHeld)
	return errNotHeld
}

// isCondition reports whether cmd guards a transaction by something other than a lock.
func isCondition(cmd redis.Cmder) bool {
	name := command(cmd.Args()).word(0)
	return name == "cfg.guard" || name == "lease.bind"
}

// Unlock ends the lock's context and releases the lock, even if ctx has ended. It
// fails with [ErrLockLost] if the lock was not held throughout. If the cluster is
// unavailable, the lock lapses with its TTL. Further calls do nothing.
func (l *Lock) Unlock(ctx context.Context) error {
	if l.unlocked.Swap(true) {
		return nil
	}
	l.cancel(nil)
	return l.grant.leave(context.WithoutCancel(ctx))
}
