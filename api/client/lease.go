package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxLateGrants is how often in a row a grant may arrive too late to be trusted.
	maxLateGrants = 5
	// withdrawTimeout bounds the release of a lock that may have been granted to a
	// call that failed.
	withdrawTimeout = time.Second
)

var (
	errNotHeld    = fmt.Errorf("%w: it has lapsed or was deleted", ErrLockLost)
	errNotRenewed = fmt.Errorf("%w: it could not be renewed in time", ErrLockLost)
	errAbandoned  = fmt.Errorf("%w: %w", ErrLockLost, redis.ErrClosed)
)

// lease is one grant by the server, shared by the Locks that re-entered it.
//
// The server starts a TTL at some instant between a request and its reply, so all
// times here count from when the request was sent.
type lease struct {
	client     *Client
	key, owner string
	options    LockOptions
	token      int64

	ctx context.Context // ends when the lease is lost or released
	end context.CancelCauseFunc

	mu    sync.Mutex
	locks int // that are not unlocked yet
}

func (l *lease) renewAfter() time.Duration { return l.options.TTL / 5 }
func (l *lease) trustFor() time.Duration   { return l.options.TTL / 3 * 2 }

// perAttempt lets a renewal try three nodes while the lease is trusted.
func (l *lease) perAttempt() time.Duration { return l.options.TTL / 6 }

func (c *Client) acquire(ctx context.Context, key string, o LockOptions, wait bool) (*lease, error) {
	l := &lease{client: c, key: key, owner: rand.Text(), options: o, locks: 1}
	sent, err := l.obtain(ctx, wait)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := context.Cause(c.open); err != nil {
		return nil, err
	}
	l.ctx, l.end = context.WithCancelCause(context.Background())
	c.renewers.Go(func() { l.renew(sent) })
	return l, nil
}

// obtain gets a token, and returns when the request that last renewed it was sent.
func (l *lease) obtain(ctx context.Context, wait bool) (sent time.Time, err error) {
	args := l.acquireCommand(wait)
	mayHold := false
	defer func() {
		if err != nil && mayHold {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTimeout)
			defer cancel()
			_ = l.release(ctx) // failing that, it lapses
		}
	}()
	for late := 0; late < maxLateGrants; {
		previous := l.token
		err = l.client.call(ctx, policy{repeatable: true, patient: wait}, func(ctx context.Context, conn *redis.Client) (err error) {
			sent = time.Now()
			l.token, err = conn.Do(ctx, args...).Int64()
			mayHold = mayHold || err == nil || outcomeOf(err) == unknown
			return err
		})
		switch {
		case errors.Is(err, redis.Nil):
			return sent, ErrLocked
		case err != nil && ctx.Err() != nil:
			return sent, ctx.Err()
		case err != nil || time.Since(sent) < l.options.TTL/3:
			return sent, err
		case l.token == previous:
			late++
		}
		// After a long wait, the grant may be of any age. Asking again renews it.
	}
	return sent, fmt.Errorf("%w: it answers too slowly for a TTL of %v", ErrUnavailable, l.options.TTL)
}

func (l *lease) acquireCommand(wait bool) []any {
	o := l.options
	args := []any{"LOCK.ACQUIRE", l.key, l.owner, o.TTL.Milliseconds()}
	if wait {
		args = append(args, "WAIT", 0) // for ever
	}
	if o.Shared {
		args = append(args, "SHARED")
	}
	if o.Permits > 0 {
		args = append(args, "PERMITS", o.Permits)
	}
	if o.Value != "" {
		args = append(args, "VALUE", o.Value)
	}
	return args
}

// renew keeps the lease until it ends. A timer ends it, so that nothing the
// network does can delay that.
func (l *lease) renew(sent time.Time) {
	defer context.AfterFunc(l.client.open, func() { l.end(errAbandoned) })()
	expiry := time.AfterFunc(l.trustFor()-time.Since(sent), func() { l.end(errNotRenewed) })
	defer expiry.Stop()
	p := policy{repeatable: true, patient: true, perAttempt: l.perAttempt()}
	for sleep(l.ctx, l.renewAfter()-time.Since(sent)) {
		held := false
		err := l.client.call(l.ctx, p, func(ctx context.Context, conn *redis.Client) (err error) {
			sent = time.Now()
			held, err = conn.Do(ctx, "LOCK.EXTEND", l.key, l.owner, l.options.TTL.Milliseconds()).Bool()
			return err
		})
		switch {
		case err != nil:
			l.end(fmt.Errorf("%w: %w", ErrLockLost, err))
		case !held:
			l.end(errNotHeld)
		default:
			expiry.Reset(l.trustFor() - time.Since(sent))
		}
	}
}

// reenter adds a Lock to a lease, unless that is nil or released.
func (l *lease) reenter(o LockOptions) (bool, error) {
	if l == nil {
		return false, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	exclusive := !l.options.Shared && l.options.Permits == 0
	switch {
	case l.locks == 0:
		return false, nil
	case l.ctx.Err() != nil:
		return false, context.Cause(l.ctx)
	case !exclusive && (o.Shared != l.options.Shared || o.Permits != l.options.Permits):
		return false, errors.New("a shared lock or a permit can only be re-entered as the same")
	}
	l.locks++
	return true, nil
}

// leave removes a Lock from the lease, and releases it with the last.
func (l *lease) leave(ctx context.Context) error {
	l.mu.Lock()
	l.locks--
	last := l.locks == 0
	l.mu.Unlock()
	lost := context.Cause(l.ctx)
	if !last {
		return lost
	}
	l.end(nil)
	if lost == nil {
		return l.release(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, withdrawTimeout)
	defer cancel()
	_ = l.release(ctx) // it may not have lapsed yet
	return lost
}

func (l *lease) release(ctx context.Context) error {
	released := false
	err := l.client.call(ctx, policy{repeatable: true}, func(ctx context.Context, conn *redis.Client) error {
		held, err := conn.Do(ctx, "LOCK.RELEASE", l.key, l.owner).Bool()
		released = released || held || outcomeOf(err) == unknown
		return err
	})
	if err == nil && !released {
		return errNotHeld
	}
	return err
}
