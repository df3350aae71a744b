package clients

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func shardedNode(t *testing.T) *cluster.Node {
	return cluster.StartFor(t, cluster.Config{Size: 1, Shards: 4, Flags: []string{"--command-timeout=30s"}}).Nodes()[0]
}

func TestWhatSharesATagWorksTogetherOnShards(t *testing.T) {
	t.Parallel()
	n, ctx := shardedNode(t), t.Context()
	c := connect(t, n)
	for _, tag := range []string{"{a}", "{b}", "{c}", "{d}"} { // one in each shard
		lease, err := c.Grant(ctx, tag+"lease", time.Hour)
		check(t, err)
		lock := mustLock(ctx, t, c, tag+"lock", client.LockOptions{Lease: lease})
		check(t, lock.Guarded(ctx, func(pipe redis.Pipeliner) error { return pipe.Set(ctx, tag+"key", "1", 0).Err() }))
		check(t, lease.Bind(ctx, tag+"key"))
		revision, err := c.Config(tag+"store").SetLeased(ctx, "path", "value", lease)
		check(t, err)
		stale := client.Transaction{If: map[string]int64{"path": revision - 1}, Changes: []client.Change{{Path: "path", Deleted: true}}}
		_, err = c.Config(tag+"store").Commit(ctx, stale)
		wantError(t, err, client.ErrConflict)
		for range 2 {
			if got, err := c.Once(ctx, tag+"once", time.Hour, "EVAL", "return redis.call('INCR', KEYS[1])", 1, tag+"key").Int(); got != 2 {
				t.Fatal(got, err)
			}
		}
		check(t, lease.Revoke(ctx))
		_, err = c.Config(tag+"store").Get(ctx, "path")
		wantError(t, err, client.ErrNotFound)
		if left := do(t, n, "EXISTS", tag+"lock", tag+"key").Int(); left != 0 {
			t.Errorf("%d keys of %s outlive their lease", left, tag)
		}
	}
}

func TestKeysOfTwoSlotsGetTheServersError(t *testing.T) {
	t.Parallel()
	n, ctx := shardedNode(t), t.Context()
	c := connect(t, n)
	lease, err := c.Grant(ctx, "a", time.Hour)
	check(t, err)
	lock := mustLock(ctx, t, c, "{a}lock", longTTL())
	_, lockErr := c.Lock(ctx, "b", client.LockOptions{Lease: lease})
	_, setErr := c.Config("b").SetLeased(ctx, "path", "value", lease)
	_, registerErr := c.Config("b").Register(ctx, "path", "value", client.RegisterOptions{LeaseKey: "{a}other"})
	_, want := n.Do("RENAME", "a", "b")
	wantText(t, fmt.Sprint(want), "CROSSSLOT")
	for call, err := range map[string]error{
		"Lock": lockErr, "SetLeased": setErr, "Register": registerErr,
		"Bind":             lease.Bind(ctx, "b"),
		"Guarded":          lock.Guarded(ctx, func(pipe redis.Pipeliner) error { return pipe.Set(ctx, "b", "1", 0).Err() }),
		"Once":             c.Once(ctx, "{a}once", time.Hour, "INCR", "b").Err(),
		"Once of a script": c.Once(ctx, "{a}once", time.Hour, "EVAL", "return 1", 1, "b").Err(),
	} {
		if !redis.HasErrorPrefix(err, "CROSSSLOT") {
			t.Errorf("%s: got %v, want %v", call, err, want)
		}
	}
	check(t, errors.Join(lease.Context().Err(), lock.Unlock(ctx)))
	if do(t, n, "EXISTS", "b").Int() != 0 {
		t.Error("a call that was refused has written")
	}
}

func TestARegistrationHasALeaseInTheSlotOfAnyStore(t *testing.T) {
	t.Parallel()
	n, ctx := shardedNode(t), t.Context()
	do(t, n, "ACL", "SETUSER", "narrow", "on", ">pw", "~app*", "+@config")
	c, err := client.New(client.Options{Addrs: []string{n.Addr}, Username: "narrow", Password: "pw", Timeout: cluster.Patience})
	check(t, err)
	defer func() { check(t, c.Close()) }()
	for _, store := range []string{"app", "app{tag}", "app}", "app{", "app{}{tag}"} {
		registration, err := c.Config(store).Register(ctx, "path", "value", client.RegisterOptions{TTL: time.Hour})
		check(t, err)
		leases := do(t, n, "KEYS", store+":lease:*").Strings()
		if len(leases) != 1 {
			t.Fatalf("%s has the leases %q", store, leases)
		}
		wantText(t, do(t, n, "LEASE.INFO", leases[0]).String(), store+" path")
		do(t, n, "DEL", store)
		check(t, cluster.Eventually(func() error { _, err := c.Config(store).Get(ctx, "path"); return err }))
		check(t, registration.Close(ctx))
	}
}

func TestLockAndConfigCommandsOnShards(t *testing.T) {
	t.Parallel()
	n := shardedNode(t)
	runSteps(t, n, "", []step{
		{`redoubt lock a -- redoubt lock b -- redoubt lock c -- echo held`, 0, "held\n"},
		{`redoubt lock a -- redoubt lock b -- redoubt lock a -- true 2>&-`, 75, ""},
		{`printf 'x=1\ny=2' >.env; redoubt config import a .env`, 0, "revision N: 2 set, 0 deleted\n"},
		{`printf 'x=3' >.env; redoubt config import a .env --prune`, 0, "revision N: 1 set, 1 deleted\n"},
		{`redoubt config register b web up -- redoubt config get b web`, 0, "up\n"},
	})
	s := start(t, n, `printf '%s' '{{ key "a" "x" }} {{ key "c" "z" }}' >t; exec redoubt config render t f --watch --exec 'cat f; echo'`)
	do(t, n, "CFG.SET", "c", "z", "4")
	s.expect("3 4")
	do(t, n, "CFG.SET", "a", "x", "5")
	s.expect("5 4")
	do(t, n, "CFG.SET", "c", "z", "6")
	s.expect("5 6")
	s.stop(0)
}

// There a lock could be taken, and would be lost to a redirect once another node led its shard.
func TestAClusterPortIsRefused(t *testing.T) {
	t.Parallel()
	n := shardedNode(t)
	c, err := client.New(client.Options{Addrs: []string{n.ClusterAddr}})
	check(t, err)
	defer func() { check(t, c.Close()) }()
	_, err = c.Lock(t.Context(), "a", longTTL())
	wantText(t, fmt.Sprint(err), n.ClusterAddr+" is a cluster port", "--addr")
	wantText(t, fmt.Sprint(c.Do(t.Context(), "SET", "a", "1").Err()), "is a cluster port")
	if keys := do(t, n, "DBSIZE").String(); keys != "0" {
		t.Errorf("there are %s keys", keys)
	}
}
