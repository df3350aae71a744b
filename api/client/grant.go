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

// withdrawTimeout bounds the release of a lock that nobody is known to hold.
const withdrawTimeout = time.Second

var (
	errNotHeld    = fmt.Errorf("%w: it has lapsed or was deleted", ErrLockLost)
	errNotRenewed = fmt.Errorf("%w: it could not be renewed in time", ErrLockLost)
	errAbandoned  = fmt.Errorf("%w: %w", ErrLockLost, redis.ErrClosed)
)

// grant is one holding of a lock, shared by the Locks that re-entered it. Its owner name
// is never used again.
//
// The server starts a TTL at some instant between a request and its reply, so all
// times here count from when the request was sent.
type grant struct {
	client     *Client
	key, owner string
	options    LockOptions
	requests   requests
	token      int64       // fixed once requests has settled
	expiry     *time.Timer // ends ctx, so that nothing the network does can delay that

	ctx context.Context // ends when the grant is lost or released
	end context.CancelCauseFunc

	mu    sync.Mutex
	locks int // that are not unlocked yet
}

// renewAfter is the time between renewals of a lock or lease.
func renewAfter(ttl time.Duration) time.Duration { return ttl / 5 }

// renewalPatience lets a renewal try three nodes while a lock is trusted.
func renewalPatience(ttl time.Duration) time.Duration { return ttl / 6 }

func (g *grant) trustFor() time.Duration { return g.options.TTL / 3 * 2 }

func (c *Client) acquire(ctx context.Context, key string, o LockOptions, wait bool) (*grant, error) {
	g := &grant{client: c, key: key, owner: rand.Text(), options: o, locks: 1}
	g.ctx, g.end = context.WithCancelCause(context.Background())
	sent, err := g.obtain(ctx, wait)
	if err != nil {
		g.end(nil)
		return nil, err
	}
	g.expiry = time.AfterFunc(g.trustFor()-time.Since(sent), func() { g.end(errNotRenewed) })
	context.AfterFunc(g.ctx, func() { g.expiry.Stop() })
	if o.Lease != nil {
		o.Lease.adopt(g)
		return g, nil
	}
	renewing := c.spawn(func() { g.renew(sent) })
	if !renewing {
		g.end(errAbandoned)
		return nil, redis.ErrClosed
	}
	return g, nil
}

// renew keeps a grant without a lease until it ends.
func (g *grant) renew(sent time.Time) {
	defer context.AfterFunc(g.client.open, func() { g.end(errAbandoned) })()
	ttl := g.options.TTL
	p := policy{repeatable: true, patient: true, perAttempt: renewalPatience(ttl)}
	for sleep(g.ctx, renewAfter(ttl)-time.Since(sent)) {
		held := false
		err := g.client.call(g.ctx, p, func(ctx context.Context, conn *conn) (err error) {
			sent = time.Now()
			held, err = conn.withToken(ctx, g.token, g.extendCommand()...)
			return err
		})
		g.renewed(sent, held, err)
	}
}

func (g *grant) extendCommand() []any {
	return []any{"LOCK.EXTEND", g.key, g.owner, g.options.TTL.Milliseconds()}
}

// renewed takes the answer to a renewal.
func (g *grant) renewed(sent time.Time, held bool, err error) {
	switch {
	case err != nil:
		g.end(fmt.Errorf("%w: %w", ErrLockLost, err))
	case !held:
		g.end(errNotHeld)
	case g.ctx.Err() == nil:
		g.expiry.Reset(g.trustFor() - time.Since(sent))
	}
}

// withToken sends LOCK.EXTEND or LOCK.RELEASE for one grant only. Where the server lacks
// TOKEN, the owner's name has to do.
func (c *conn) withToken(ctx context.Context, token int64, args ...any) (held bool, err error) {
	held, err = c.Do(ctx, append(args, "TOKEN", token)...).Bool()
	if isUnsupported(err) {
		return c.Do(ctx, args...).Bool()
	}
	return held, err
}

// reenter adds a Lock to a grant, unless that is nil or released.
func (g *grant) reenter(o LockOptions) (bool, error) {
	if g == nil {
		return false, nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	exclusive := !g.options.Shared && g.options.Permits == 0
	switch {
	case g.locks == 0:
		return false, nil
	case g.ctx.Err() != nil:
		return false, context.Cause(g.ctx)
	case !exclusive && (o.Shared != g.options.Shared || o.Permits != g.options.Permits):
		return false, errors.New("a shared lock or a permit can only be re-entered as the same")
	}
	g.locks++
	return true, nil
}

// leave removes a Lock from the grant, and releases it with the last.
func (g *grant) leave(ctx context.Context) error {
	g.mu.Lock()
	g.locks--
	last := g.locks == 0
	g.mu.Unlock()
	lost := context.Cause(g.ctx)
	if !last {
		return lost
	}
	g.end(nil)
	g.requests.awaitArrival()
	if lost == nil {
		return g.release(ctx, g.token)
	}
	ctx, cancel := context.WithTimeout(ctx, withdrawTimeout)
	defer cancel()
	_ = g.release(ctx, g.token) // it may not have lapsed yet
	return lost
}

func (g *grant) release(ctx context.Context, token int64) error {
	released := false
	err := g.client.call(ctx, policy{repeatable: true}, func(ctx context.Context, conn *conn) error {
		held, err := conn.withToken(ctx, token, "LOCK.RELEASE", g.key, g.owner)
		released = released || held || outcomeOf(err) == unknown
		return err
	})
	if err == nil && !released {
		return errNotHeld
	}
	return err
}
