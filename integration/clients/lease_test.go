package clients

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func mustGrant(t *testing.T, c *client.Client, key string, ttl time.Duration) *client.Lease {
	t.Helper()
	lease, err := c.Grant(t.Context(), key, ttl)
	check(t, err)
	return lease
}

func mustRegister(t *testing.T, config *client.Config, path, value string, ttl time.Duration) *client.Registration {
	t.Helper()
	registration, err := config.Register(t.Context(), path, value, client.RegisterOptions{TTL: ttl})
	check(t, err)
	return registration
}

// awaitEntry returns the entry at path once it has a revision above after.
func awaitEntry(t *testing.T, config *client.Config, path string, after int64) (e client.Entry) {
	t.Helper()
	eventually(t, path+" is set", func() bool {
		e, _ = config.Get(t.Context(), path)
		return e.Revision > after
	})
	return e
}

func TestLeaseTakesAllThatItHolds(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	config, lease := c.Config("app"), mustGrant(t, c, "lease", time.Hour)
	under := client.LockOptions{Lease: lease}
	held := mustLock(ctx, t, c, "mine", under)
	mustLock(ctx, t, c, "taken", longTTL())
	waiter := lockLater(ctx, c, "taken", under)
	awaitWaiters(t, n, "taken", 1)
	_, err := config.SetLeased(ctx, "a", "1", lease)
	check(t, err)
	wantError(t, lease.Bind(ctx, "plain"), client.ErrNotFound)
	do(t, n, "SET", "plain", "x")
	check(t, lease.Bind(ctx, "plain"))

	_, err = c.TryLock(ctx, "k", client.LockOptions{Lease: lease, TTL: time.Hour})
	wantText(t, fmt.Sprint(err), "the lease's TTL")
	_, err = connect(t, n).TryLock(ctx, "k", under)
	wantText(t, fmt.Sprint(err), "not granted by this client")
	_, err = c.Grant(ctx, "short", time.Millisecond)
	wantText(t, fmt.Sprint(err), "at least")

	check(t, errors.Join(lease.Revoke(ctx), lease.Revoke(ctx)))
	wantError(t, context.Cause(lease.Context()), client.ErrLeaseEnded)
	wantError(t, context.Cause(held.Context()), client.ErrLockLost)
	wantError(t, receive(t, waiter).err, client.ErrLeaseEnded)
	wantInt(t, n, 0, "EXISTS", "lease", "mine", "plain")
	_, err = config.Get(ctx, "a")
	wantError(t, err, client.ErrNotFound)
	_, err = config.SetLeased(ctx, "a", "1", lease)
	wantError(t, err, client.ErrLeaseEnded)
}

func TestWaiterLeavesWithALeaseThatCouldNotBeRevoked(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connectAs(t, n, "locker", "+@lock", "-lease.revoke")
	lease := mustGrant(t, c, "lease", time.Hour)
	mustLock(ctx, t, c, "k", longTTL())
	waiter := lockLater(ctx, c, "k", client.LockOptions{Lease: lease})
	awaitWaiters(t, n, "k", 1)
	wantText(t, fmt.Sprint(lease.Revoke(ctx)), "NOPERM")
	wantError(t, receive(t, waiter).err, client.ErrLeaseEnded)
	awaitWaiters(t, n, "k", 0)
}

func TestRenewalsFindWhatHasEnded(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	kept, deleted := mustGrant(t, c, "kept", 0), mustGrant(t, c, "deleted", 0)
	renewed := mustLock(ctx, t, c, "renewed", client.LockOptions{Lease: kept})
	broken := mustLock(ctx, t, c, "broken", client.LockOptions{Lease: kept})
	orphan := mustLock(ctx, t, c, "orphan", client.LockOptions{Lease: deleted})
	do(t, n, "DEL", "broken", "deleted")
	awaitRenewal(t, n, "renewed")
	receive(t, broken.Context().Done())
	receive(t, orphan.Context().Done())
	wantError(t, context.Cause(orphan.Context()), client.ErrLeaseEnded)
	check(t, errors.Join(kept.Context().Err(), renewed.Context().Err()))

	check(t, c.Close())
	wantError(t, context.Cause(kept.Context()), client.ErrLeaseEnded)
	wantError(t, context.Cause(renewed.Context()), client.ErrLockLost)
}

func TestOutageEndsALockButNotItsLeaseOrARegistration(t *testing.T) {
	t.Parallel()
	const ttl = 5 * time.Second
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	config, lease := c.Config("app"), mustGrant(t, c, "lease", ttl)
	held := mustLock(ctx, t, c, "k", client.LockOptions{Lease: lease})
	registration := mustRegister(t, config, "me", "here", ttl)
	before := awaitEntry(t, config, "me", 0)

	n.Pause()
	outage := time.After(ttl + time.Second)
	receive(t, held.Context().Done())
	wantError(t, context.Cause(held.Context()), client.ErrLockLost)
	<-outage
	n.Resume()

	eventually(t, "the lock that was given up lapses", func() bool { return !exists(t, n, "k") })
	do(t, n, "SET", "plain", "x")
	check(t, lease.Bind(ctx, "plain"))
	if after := awaitEntry(t, config, "me", 0); after != before {
		t.Fatalf("the entry was %v, and is %v", before, after)
	}
	check(t, registration.Close(ctx))
}

func TestLeasesShareTheirRenewals(t *testing.T) {
	t.Parallel()
	const leases = 500
	n := oneNode(t)
	r := startRelay(t, n)
	c := r.connect(t)
	var granting sync.WaitGroup
	for worker := range 10 {
		granting.Go(func() {
			for i := worker; i < leases; i += 10 {
				_, err := c.Grant(t.Context(), fmt.Sprint("lease", i, "."), 0)
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	granting.Wait()
	eventually(t, "the last is renewed", func() bool { return r.count("LEASE.RENEW", fmt.Sprint("lease", leases-1, ".")) > 0 })
	if pipelines := r.count("LEASE.RENEW"); pipelines > leases/5 {
		t.Fatalf("%d leases were renewed in %d pipelines", leases, pipelines)
	}
}

func TestRegistrationComesBack(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		ctx, config := t.Context(), connectAs(t, n, "service", "+@config").Config("app")
		registration := mustRegister(t, config, "me", "here", time.Hour)
		e, err := config.Get(ctx, "me")
		check(t, err)
		for _, removal := range [][]string{{"CFG.DEL", "app", "me"}, {"DEL", "app"}, {"FLUSHALL"}} {
			do(t, n, removal...)
			e = awaitEntry(t, config, "me", e.Revision)
		}
		check(t, errors.Join(registration.Close(ctx), registration.Close(ctx)))
		_, err = config.Get(ctx, "me")
		wantError(t, err, client.ErrNotFound)
		wantInt(t, n, 1, "DBSIZE")
	})
}

func TestRegistrationLeavesASuccessorsEntry(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		config := connect(t, n).Config("app")
		old := mustRegister(t, config, "me", "old", time.Hour)
		revision := set(t, config, "me", "new")
		check(t, old.Close(t.Context()))
		if e := awaitEntry(t, config, "me", 0); e.Revision != revision {
			t.Fatalf("the entry is %v", e)
		}
	})
}

func TestRegistrationLapsesWithItsClient(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		c := connect(t, n)
		mustRegister(t, c.Config("app"), "me", "here", 3*time.Second)
		check(t, c.Close())
		eventually(t, "the entry is gone", func() bool { return len(do(t, n, "CFG.GET", "app", "me").Elems) == 0 })
	})
}
