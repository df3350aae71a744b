package clients

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func levelOneNode(t *testing.T) *cluster.Node { return oneNode(t, "--max-feature-level", "1") }

// atBothLevels runs a test against a new cluster, and one that has not finished its upgrade.
func atBothLevels(t *testing.T, test func(*testing.T, *cluster.Node)) {
	t.Parallel()
	t.Run("level 1", func(t *testing.T) { t.Parallel(); test(t, levelOneNode(t)) })
	t.Run("newest", func(t *testing.T) { t.Parallel(); test(t, oneNode(t)) })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		if !holds() {
			return errors.New("still waiting until " + what)
		}
		return nil
	}))
}

func wantInt(t *testing.T, n *cluster.Node, want int64, args ...string) {
	t.Helper()
	if got := do(t, n, args...).Int(); got != want {
		t.Fatalf("%v gives %d, want %d", args, got, want)
	}
}

func exists(t *testing.T, n *cluster.Node, key string) bool {
	return do(t, n, "EXISTS", key).Int() == 1
}

func ownerOf(t *testing.T, n *cluster.Node, key string) string {
	holders, err := lockInfo(n, key, "holders")
	check(t, err)
	return holders.Elems[0].Elems[0].Text
}

func TestRenewalAndReleaseSpareALaterGrantToTheSameOwner(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	c := connect(t, n)
	regrant := func(key string) string {
		owner := ownerOf(t, n, key)
		transaction(t, n, []string{"DEL", key}, []string{"LOCK.ACQUIRE", key, owner, "3600000"})
		return owner
	}
	released := mustLock(t.Context(), t, c, "released", longTTL())
	regrant("released")
	wantError(t, released.Unlock(t.Context()), client.ErrLockLost)
	wantInt(t, n, 1, "EXISTS", "released")

	renewed := mustLock(t.Context(), t, c, "renewed", client.LockOptions{})
	regrant("renewed")
	receive(t, renewed.Context().Done())
	wantError(t, context.Cause(renewed.Context()), client.ErrLockLost)
}

func TestLockIsRenewedAndReleasedAtLevelOne(t *testing.T) {
	t.Parallel()
	n := levelOneNode(t)
	held := mustLock(t.Context(), t, connect(t, n), "k", client.LockOptions{})
	awaitRenewal(t, n, "k")
	check(t, held.Unlock(t.Context()))
	wantInt(t, n, 0, "EXISTS", "k")
}

func TestCallsBehindABalancerLeaveAFrozenNode(t *testing.T) {
	t.Parallel()
	nodes := cluster.StartFor(t, cluster.Config{})
	leader, err := nodes.Leader()
	check(t, err)
	frozen, sound := nodes.Others(leader)[0], nodes.Others(leader)[1]
	ctx, direct := t.Context(), connect(t, leader)
	held := mustLock(ctx, t, direct, "k", longTTL())

	// Everything that waits is at the node that will freeze.
	balancer, writers := startRelay(t, frozen), startRelay(t, frozen)
	updates := watch(t, balancer.connect(t).Config("app"), "")
	wantUpdate(t, updates, "reset")
	reader, writer := balancer.connect(t).Config("app"), writers.connect(t).Config("other")
	_, _, err = reader.List(ctx, "")
	check(t, err)
	set(t, writer, "a", "1")
	waiter := lockLater(ctx, balancer.connect(t), "k", longTTL())
	awaitWaiters(t, leader, "k", 1)
	balancer.route(leader, sound) // no new connection shows that anything is wrong
	writers.route(leader, sound, frozen)
	frozen.Pause()

	written := make(chan error, 1)
	go func() {
		_, err := writer.Set(ctx, "a", "2")
		written <- err
	}()
	set(t, direct.Config("app"), "a", "1")
	_, err = reader.Get(ctx, "a")
	check(t, err)
	wantUpdate(t, updates, "a=1")
	if err := receive(t, written); err != nil { // nil if it had checked its connection first
		wantError(t, err, client.ErrUncertain)
	}
	check(t, held.Unlock(ctx))
	check(t, receive(t, waiter).err)
}

func TestWaiterKeepsItsPlaceWithoutItsFirstRequest(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, r := t.Context(), startRelay(t, n)
	held := mustLock(ctx, t, connect(t, n), "k", longTTL())
	parked := r.park("LOCK.ACQUIRE")
	first := lockLater(ctx, r.connect(t), "k", longTTL())
	receive(t, parked.caught)
	awaitWaiters(t, n, "k", 1)
	second := lockLater(ctx, connect(t, n), "k", longTTL())
	awaitWaiters(t, n, "k", 2)
	eventually(t, "a short wait has timed out", func() bool { return r.count("LOCK.ACQUIRE") >= 4 })
	check(t, held.Unlock(ctx))
	for _, waiter := range []<-chan grant{first, second} {
		g := receive(t, waiter)
		check(t, g.err)
		check(t, g.lock.Unlock(ctx))
	}
}

func TestGrantToAParkedRequestIsReleased(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		r := startRelay(t, n)
		parked := r.park("LOCK.ACQUIRE")
		g := receive(t, lockLater(t.Context(), r.connect(t), "k", longTTL()))
		check(t, g.err)
		check(t, g.lock.Unlock(t.Context()))
		releases := r.count("LOCK.RELEASE")
		close(parked.release)
		eventually(t, "the late grant is released", func() bool { return r.count("LOCK.RELEASE") > releases && !exists(t, n, "k") })
	})
}

func TestBlockingCommandIsNotTakenForAFrozenNode(t *testing.T) {
	t.Parallel()
	wantError(t, connect(t, oneNode(t)).Do(t.Context(), "BLPOP", "empty", 4).Err(), redis.Nil)
}

func TestScriptErrorIsNotTheNodesVerdict(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	held := mustLock(ctx, t, c, "k", longTTL())
	const script = "redis.call('INCR', KEYS[1]) return {err = ARGV[1]}"
	for _, text := range []string{
		"UNAVAILABLE out of stock", "UNAVAILABLE no quorum: the command was not applied, and is safe to retry",
		"ERR UNAVAILABLE out of stock", "UNCERTAIN delivery", "ERR max number of clients reached",
		"EXECABORT by the script", "OOM says the script", "redis: transaction failed",
	} {
		for way, err := range map[string]error{
			"Do": c.Do(ctx, "EVAL", script, 1, "Do"+text, text).Err(),
			"Guarded": held.Guarded(ctx, func(pipe redis.Pipeliner) error {
				pipe.Eval(ctx, script, []string{"Guarded" + text}, text)
				return nil
			}),
		} {
			if err == nil || err.Error() != text {
				t.Errorf("%s: got %v, want %s", way, err, text)
			}
			wantInt(t, n, 1, "GET", way+text)
		}
	}
	check(t, held.Unlock(ctx))
	wantError(t, c.Do(ctx, "EVAL", "return nil", 0).Err(), redis.Nil)
	wantText(t, fmt.Sprint(c.Do(ctx, "EVAL").Err()), "wrong number of arguments")

	// Without MULTI the client cannot tell, and says so.
	err := connectAs(t, n, "scripter", "+eval", "+incr").Do(ctx, "EVAL", script, 1, "bare", "UNAVAILABLE out of stock").Err()
	wantError(t, err, client.ErrUncertain)
	wantInt(t, n, 1, "GET", "bare")
}

func TestGuardedNeverRunsOutsideATransaction(t *testing.T) {
	t.Parallel()
	ctx, n := t.Context(), oneNode(t)
	increment := func(pipe redis.Pipeliner) error { return pipe.Incr(ctx, "count").Err() }
	held := mustLock(ctx, t, connectAs(t, n, "plain", "+@lock", "+incr"), "a", longTTL())
	wantText(t, fmt.Sprint(held.Guarded(ctx, increment)), "NOPERM", "multi")
	wantInt(t, n, 0, "EXISTS", "count")

	held = mustLock(ctx, t, connectAs(t, n, "enough", "+@lock", "+incr", "+multi", "+exec"), "b", longTTL())
	check(t, held.Guarded(ctx, increment))
	wantInt(t, n, 1, "GET", "count")
}

func TestCommandsThatChangeAConnectionAreRefused(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	held := mustLock(ctx, t, c, "k", longTTL())
	for _, line := range []string{
		"Select 1", "MULTI", "EXEC", "DISCARD", "WATCH k", "SUBSCRIBE c", "PSUBSCRIBE c", "SSUBSCRIBE c", "UNSUBSCRIBE a b",
		"CFG.SUBSCRIBE app 0", "AUTH default x", "HELLO 3", "RESET", "QUIT", "READONLY STALE", "MONITOR", "SYNC",
		"CLIENT reply OFF", "CLIENT TRACKING ON", "CLIENT NO-TOUCH ON",
	} {
		var args []any
		for _, word := range strings.Fields(line) {
			args = append(args, []byte(word))
		}
		wantText(t, fmt.Sprint(held.Guarded(ctx, func(pipe redis.Pipeliner) error {
			pipe.Incr(ctx, "count")
			pipe.Do(ctx, args...)
			return nil
		})), "is refused")
		wantText(t, fmt.Sprint(c.Do(ctx, args...).Err()), "is refused")
	}
	wantText(t, fmt.Sprint(c.Do(ctx).Err()), "no command")
	wantInt(t, n, 0, "EXISTS", "count")
	check(t, errors.Join(c.Do(ctx, "CLIENT", "ID").Err(), c.Do(ctx, "CLIENT", "SETNAME", "worker").Err()))
	_, err := c.TryLock(ctx, "k", longTTL())
	wantError(t, err, client.ErrLocked)
}

func TestWatcherIsResetWhenTheClusterIsFoundedAgain(t *testing.T) {
	t.Parallel()
	// The new cluster stays below the watcher's revision, or is past it when the watcher comes.
	for _, writes := range []int{1, 9} {
		t.Run(fmt.Sprint(writes, " writes"), func(t *testing.T) {
			atBothLevels(t, func(t *testing.T, n *cluster.Node) {
				r, config := startRelay(t, n), connect(t, n).Config("app")
				for range 5 {
					set(t, config, "old", "1")
				}
				updates := watch(t, r.connect(t).Config("app"), "")
				wantUpdate(t, updates, "reset old=1")
				r.route(&cluster.Node{})
				check(t, n.Wipe())
				check(t, n.Start())
				eventually(t, "it serves", func() bool { _, err := n.Do("DBSIZE"); return err == nil })
				for range writes {
					do(t, n, "CFG.SET", "app", "new", "2")
				}
				r.route(n)
				wantUpdate(t, updates, "reset new=2")
			})
		})
	}
}
