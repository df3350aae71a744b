package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

var (
	errLeaseOver    = fmt.Errorf("%w: it has lapsed or was deleted", ErrLeaseEnded)
	errRevoked      = fmt.Errorf("%w: it was revoked", ErrLeaseEnded)
	errForeignLease = errors.New("the lease was not granted by this client")
)

// Lease holds locks, config entries and keys, which all go in one step when it ends. It
// renews itself until then.
//
// Time without a quorum does not count against a lease, so the client never gives one up
// for lack of an answer. That its context lives therefore does not prove that it does:
// a client that is cut off learns of the end only when it is back. To exclude others,
// take a [Lock] under the lease.
//
// On a sharded cluster, its key and those of all that it holds must share a {hash tag}.
type Lease struct {
	client *Client
	key    string
	slot   int
	id     int64
	ttl    time.Duration

	ctx    context.Context
	cancel context.CancelCauseFunc

	mu     sync.Mutex
	grants map[*grant]struct{} // the locks that are renewed with it
}

// Grant returns a lease at key, which outlives its holder by ttl. Zero means 15 s, and the
// least is 100 ms. Once it has returned, the end of ctx does not affect the lease.
//
// If key has a lease already, Grant gives it the new ttl and shares it. That lets a
// restarted program take its lease up again, but running ones need a key each.
func (c *Client) Grant(ctx context.Context, key string, ttl time.Duration) (*Lease, error) {
	ttl, err := checkTTL(ttl)
	if err != nil {
		return nil, err
	}
	l := &Lease{client: c, key: key, slot: slotOf(key), ttl: ttl, grants: map[*grant]struct{}{}}
	var sent time.Time
	err = c.call(ctx, policy{repeatable: true}, func(ctx context.Context, conn *conn) (err error) {
		sent = time.Now()
		l.id, err = conn.Do(ctx, "LEASE.GRANT", key, ttl.Milliseconds()).Int64()
		return err
	})
	if err != nil {
		return nil, err
	}
	l.ctx, l.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	kept := c.keeper.add(l, sent)
	if !kept {
		return nil, redis.ErrClosed
	}
	return l, nil
}

// checkTTL returns the TTL that a lock or lease gets.
func checkTTL(ttl time.Duration) (time.Duration, error) {
	ttl = cmp.Or(ttl, defaultTTL).Truncate(time.Millisecond)
	if ttl < minTTL {
		return 0, fmt.Errorf("the TTL must be at least %v", minTTL)
	}
	return ttl, nil
}

// Key returns the key that the lease is at.
func (l *Lease) Key() string { return l.key }

// ID returns the number that tells the lease from others that were or will be at its key.
func (l *Lease) ID() int64 { return l.id }

// Context returns a context with the values of the one given to Grant. It ends when the
// server says that the lease is over or refuses to renew it, with Revoke, and when the
// client is closed. Its [context.Cause] is then [ErrLeaseEnded].
func (l *Lease) Context() context.Context { return l.ctx }

// Bind has an ordinary key deleted when the lease ends. It fails with [ErrNotFound] if
// the key is missing. Whatever clears a key's TTL, such as a plain SET, unties it.
func (l *Lease) Bind(ctx context.Context, key string) error {
	reply, err := l.do(ctx, policy{}, "LEASE.BIND", l.key, l.id, key)
	if err == nil && reply == int64(0) {
		return ErrNotFound
	}
	return err
}

// Revoke ends the lease and all that it holds, even if ctx has ended. The contexts of its
// locks end first. If the cluster is unavailable, the lease lapses with its TTL. Revoking
// a lease that is over is no error.
func (l *Lease) Revoke(ctx context.Context) error {
	l.end(errRevoked)
	_, err := l.client.do(context.WithoutCancel(ctx), policy{repeatable: true}, "LEASE.REVOKE", l.key, l.id)
	return err
}

// do sends a command that needs the lease.
func (l *Lease) do(ctx context.Context, p policy, args ...any) (any, error) {
	if l.ctx.Err() != nil {
		return nil, context.Cause(l.ctx)
	}
	reply, err := l.client.do(ctx, p, args...)
	return reply, l.explain(err)
}

// explain ends the lease if err is the server's word that it is over.
func (l *Lease) explain(err error) error {
	if !hasCode(err, "NOLEASE") {
		return err
	}
	l.end(errLeaseOver)
	return context.Cause(l.ctx)
}

func (l *Lease) renewCommand() []any { return []any{"LEASE.RENEW", l.key, l.id} }

// end stops the renewals. The locks have been told when it returns.
func (l *Lease) end(cause error) {
	l.cancel(cause)
	l.client.keeper.remove(l)
	for _, g := range l.heldGrants() {
		g.end(l.lockLost())
	}
}

func (l *Lease) lockLost() error { return fmt.Errorf("%w: %w", ErrLockLost, context.Cause(l.ctx)) }

// adopt has a lock renewed with the lease, for as long as it is trusted.
//
// The lock has the lease's TTL as its own. Without one, a lock that its holder has given
// up and could not release would be held for as long as the lease lives.
func (l *Lease) adopt(g *grant) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		g.end(l.lockLost())
		return
	}
	l.grants[g] = struct{}{}
	context.AfterFunc(g.ctx, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.grants, g)
	})
}

func (l *Lease) heldGrants() []*grant {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.grants))
}
