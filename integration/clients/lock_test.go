package clients

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

type grant struct {
	lock *client.Lock
	err  error
}

func lockLater(ctx context.Context, c *client.Client, key string, o client.LockOptions) <-chan grant {
	granted := make(chan grant, 1)
	go func() {
		lock, err := c.Lock(ctx, key, o)
		granted <- grant{lock, err}
	}()
	return granted
}

func TestLockModes(t *testing.T) {
	t.Parallel()
	ctx, c := t.Context(), connect(t, oneNode(t))
	for holders, o := range map[int]client.LockOptions{1: longTTL(), 2: {TTL: time.Hour, Permits: 2}, 3: {TTL: time.Hour, Shared: true}} {
		key := fmt.Sprint(holders)
		var last int64
		for range holders {
			token := mustLock(ctx, t, c, key, o).Token()
			if token <= last {
				t.Fatalf("token %d after %d", token, last)
			}
			last = token
		}
		o.Shared = false
		_, err := c.TryLock(ctx, key, o)
		wantError(t, err, client.ErrLocked)
	}
	for _, o := range []client.LockOptions{{TTL: time.Millisecond}, {Permits: -1}, {Permits: 1, Shared: true}} {
		if _, err := c.Lock(ctx, "bad", o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
	check(t, c.Do(ctx, "SET", "text", "x").Err())
	if _, err := c.Lock(ctx, "text", longTTL()); !redis.HasErrorPrefix(err, "WRONGTYPE") {
		t.Errorf("locking a string: %v", err)
	}
}

func TestLockIsReentrant(t *testing.T) {
	t.Parallel()
	type key struct{}
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), key{}, "kept"))
	c := connect(t, oneNode(t))
	outer := mustLock(ctx, t, c, "a", longTTL())
	cancel()
	other := mustLock(outer.Context(), t, c, "b", client.LockOptions{TTL: time.Hour, Shared: true})
	inner := mustLock(other.Context(), t, c, "a", longTTL())
	if inner.Token() != outer.Token() || inner.Context().Value(key{}) != "kept" {
		t.Fatalf("tokens %d and %d, value %v", outer.Token(), inner.Token(), inner.Context().Value(key{}))
	}
	if _, err := c.Lock(other.Context(), "b", longTTL()); err == nil {
		t.Fatal("a shared lock became exclusive")
	}
	check(t, errors.Join(inner.Unlock(ctx), inner.Unlock(ctx), outer.Context().Err()))
	wantError(t, inner.Context().Err(), context.Canceled)
	_, err := c.TryLock(t.Context(), "a", longTTL())
	wantError(t, err, client.ErrLocked)
	check(t, outer.Unlock(ctx))
	mustLock(t.Context(), t, c, "a", longTTL())
}

func TestWaiterLeavesWithItsContextOrClient(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	c, closing := connect(t, n), connect(t, n)
	held := mustLock(t.Context(), t, closing, "k", longTTL())
	ctx, cancel := context.WithCancel(t.Context())
	first, second := lockLater(ctx, c, "k", longTTL()), lockLater(t.Context(), closing, "k", longTTL())
	awaitWaiters(t, n, "k", 2)
	cancel()
	wantError(t, receive(t, first).err, context.Canceled)
	check(t, closing.Close())
	wantError(t, receive(t, second).err, redis.ErrClosed)
	receive(t, held.Context().Done())
	wantError(t, context.Cause(held.Context()), client.ErrLockLost)
	awaitWaiters(t, n, "k", 0)
}

// The wait is longer than the TTL, than a ping's patience, and than go-redis's read timeout.
func TestLockIsRenewedAndALongWaitKeepsItsPlace(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c, o := t.Context(), connect(t, n), client.LockOptions{TTL: 5 * time.Second}
	held := mustLock(ctx, t, c, "k", o)
	first := lockLater(ctx, c, "k", o)
	awaitWaiters(t, n, "k", 1)
	time.Sleep(time.Second)
	second := lockLater(ctx, c, "k", o)
	awaitWaiters(t, n, "k", 2)
	time.Sleep(4500 * time.Millisecond)
	check(t, held.Unlock(ctx))
	for _, waiter := range []<-chan grant{first, second} {
		g := receive(t, waiter)
		check(t, g.err)
		check(t, g.lock.Guarded(g.lock.Context(), func(redis.Pipeliner) error { return nil }))
		check(t, g.lock.Unlock(ctx))
	}
}

func TestContextEndsBeforeTheLockLapses(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	held := mustLock(t.Context(), t, connect(t, n), "k", client.LockOptions{TTL: 6 * time.Second})
	n.Pause()
	receive(t, held.Context().Done())
	n.Resume()
	wantError(t, context.Cause(held.Context()), client.ErrLockLost)
	do(t, n, "LOCK.GUARD", "k", fmt.Sprint(held.Token())) // the server still has it
	wantError(t, held.Unlock(t.Context()), client.ErrLockLost)
}

func TestGuardedAppliesNothingAfterALoss(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	held := mustLock(ctx, t, c, "k", longTTL())
	var count *redis.IntCmd
	increment := func(pipe redis.Pipeliner) error {
		pipe.Get(ctx, "absent")
		count = pipe.Incr(ctx, "count")
		return nil
	}
	if err := held.Guarded(ctx, increment); err != nil || count.Val() != 1 {
		t.Fatalf("got %v, %v", count, err)
	}
	wantError(t, held.Guarded(ctx, func(pipe redis.Pipeliner) error {
		pipe.Incr(ctx, "count")
		_, err := pipe.Exec(ctx) // would not be guarded
		return err
	}), redis.ErrClosed)

	do(t, n, "DEL", "k")
	next := mustLock(ctx, t, c, "k", longTTL())
	wantError(t, held.Guarded(ctx, increment), client.ErrLockLost)
	wantError(t, context.Cause(held.Context()), client.ErrLockLost)
	wantError(t, held.Unlock(ctx), client.ErrLockLost)
	if got := do(t, n, "GET", "count").Int(); got != 1 {
		t.Fatalf("the count is %d", got)
	}
	check(t, next.Unlock(ctx))
}

func TestElection(t *testing.T) {
	t.Parallel()
	ctx, c := t.Context(), connect(t, oneNode(t))
	for _, name := range []string{"a", "b"} {
		_, _, err := c.Leader(ctx, "election")
		wantError(t, err, client.ErrNotFound)
		term, err := c.Campaign(ctx, "election", name, time.Hour)
		check(t, err)
		if leader, token, err := c.Leader(ctx, "election"); err != nil || leader != name || token != term.Token() {
			t.Fatalf("the leader is %q with token %d, %v", leader, token, err)
		}
		check(t, term.Unlock(ctx))
	}
}

func TestErrorsSayWhetherAWriteMayHaveBeenApplied(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n, n)
	check(t, c.Do(ctx, "INCR", "n").Err())
	n.Pause()
	wantError(t, c.Do(ctx, "INCR", "n").Err(), client.ErrUncertain)
	short, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	err := c.Do(short, "INCRBY", "n", 100).Err() // on a new connection, so never sent
	wantError(t, err, client.ErrUnavailable)
	wantError(t, err, context.DeadlineExceeded)
	n.Resume()
	if got := do(t, n, "GET", "n").Int(); got > 2 {
		t.Fatalf("the count is %d", got)
	}
}

func TestHolderWaiterAndWatcherOutliveTheirNode(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*cluster.Node){"killed": (*cluster.Node).Kill, "paused": (*cluster.Node).Pause} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes := cluster.StartFor(t, cluster.Config{})
			leader, err := nodes.Leader()
			check(t, err)
			others := nodes.Others(leader)
			ctx, order := t.Context(), append([]*cluster.Node{leader}, others...)
			writer := connect(t, others...).Config("app")
			updates := watch(t, connect(t, order...).Config("app"), "")
			wantUpdate(t, updates, "reset")
			held := mustLock(ctx, t, connect(t, order...), "k", client.LockOptions{TTL: 12 * time.Second})
			waiter := lockLater(ctx, connect(t, order...), "k", longTTL())
			awaitWaiters(t, leader, "k", 1)

			for i := range 10 {
				if i == 5 {
					fail(leader)
					_, err = nodes.Leader()
					check(t, err)
				}
				set(t, writer, "n", fmt.Sprint(i))
			}
			for i := range 10 {
				wantUpdate(t, updates, fmt.Sprint("n=", i))
			}
			awaitRenewal(t, others[0], "k")
			select {
			case g := <-waiter:
				t.Fatalf("the waiter got %v while the lock was held", g)
			default:
			}
			check(t, held.Unlock(ctx))
			if g := receive(t, waiter); g.err != nil || g.lock.Token() <= held.Token() {
				t.Fatalf("the waiter got %v", g)
			}
		})
	}
}

// awaitRenewal returns once the time left on a lock has gone up.
func awaitRenewal(t *testing.T, n *cluster.Node, key string) {
	t.Helper()
	var previous int64
	check(t, cluster.Eventually(func() error {
		holders, err := lockInfo(n, key, "holders")
		if err != nil || len(holders.Elems) != 1 {
			return fmt.Errorf("holders: %v, %w", holders, err)
		}
		left := holders.Elems[0].Elems[3].Int()
		if previous == 0 || left <= previous {
			previous = left
			return errors.New("not renewed")
		}
		return nil
	}))
}
