package clients

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestCommitMakesAllChangesOrNone(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), connect(t, oneNode(t)).Config("app")
	first := set(t, config, "a", "1")
	updates := watch(t, config, "")
	wantUpdate(t, updates, "reset a=1")
	move := []client.Change{{Path: "b", Value: "1"}, {Path: "a", Deleted: true}}

	for _, stale := range []map[string]int64{{"a": first + 1, "b": 0}, {"a": first, "b": first}, {"a": 0}} {
		_, err := config.Commit(ctx, client.Transaction{If: stale, Changes: move})
		wantError(t, err, client.ErrConflict)
	}
	for _, bad := range []client.Change{{}, {Path: strings.Repeat("p", 1025)}, {Path: "p", Value: strings.Repeat("v", 1<<20+1)}} {
		_, err := config.Commit(ctx, client.Transaction{Changes: []client.Change{move[0], bad}})
		wantText(t, fmt.Sprint(err), "bytes")
	}
	revision, err := config.Commit(ctx, client.Transaction{If: map[string]int64{"a": first, "b": 0}, Changes: move})
	check(t, err)
	wantUpdate(t, updates, "b=1 a deleted")
	if e := awaitEntry(t, config, "b", 0); e.Revision != revision {
		t.Fatalf("the entry is %v, want revision %d", e, revision)
	}
}

func TestNewCallsSayThatTheUpgradeIsUnfinished(t *testing.T) {
	t.Parallel()
	n := levelOneNode(t)
	ctx, c := t.Context(), connect(t, n)
	_, commit := c.Config("app").Commit(ctx, client.Transaction{If: map[string]int64{"a": 0}, Changes: []client.Change{{Path: "a"}}})
	_, lease := c.Grant(ctx, "lease", 0)
	for _, err := range []error{commit, lease, c.Once(ctx, "id", time.Hour, "INCR", "n").Err()} {
		wantText(t, fmt.Sprint(err), "needs feature level 2")
	}
	wantInt(t, n, 0, "DBSIZE")
}

func TestHistory(t *testing.T) {
	t.Parallel()
	for user, n := range map[string]*cluster.Node{"editor": oneNode(t), "": levelOneNode(t)} {
		ctx, config := t.Context(), connectAs(t, n, "editor", "+@config").Config("app")
		set(t, config, "a", "1")
		revision := set(t, config, "a", "2")
		check(t, config.Delete(ctx, "a"))
		all, err := config.History(ctx, "a", 0)
		check(t, err)
		latest, err := config.History(ctx, "a", 2)
		check(t, err)
		if len(all) != 3 || len(latest) != 2 || !latest[0].Deleted {
			t.Fatalf("got %v and %v", all, latest)
		}
		v := latest[1]
		if v.Value != "2" || v.Revision != revision || v.User != user || (time.Since(v.Time).Abs() < time.Hour) != (user != "") {
			t.Fatalf("got %+v, want user %q", v, user)
		}
	}
}

func TestOnceIsRepeatedButAppliedOnce(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	r := startRelay(t, n)
	ctx, c := t.Context(), r.connect(t)
	r.loseReply("ONCE")
	count, err := c.Once(ctx, "first", time.Hour, "INCR", "n").Int()
	if err != nil || count != 1 || r.count("ONCE") < 2 {
		t.Fatalf("got %d, %v after %d attempts", count, err, r.count("ONCE"))
	}
	r.loseReply("ONCE")
	err = c.Once(ctx, "second", time.Hour, "EVAL", "redis.call('INCR', KEYS[1]) return {err = 'UNAVAILABLE out of stock'}", 1, "n").Err()
	if fmt.Sprint(err) != "UNAVAILABLE out of stock" {
		t.Fatal(err)
	}
	wantInt(t, n, 2, "GET", "n")
	wantText(t, fmt.Sprint(c.Once(ctx, "third", time.Hour, "SELECT", 1).Err()), "is refused")
	wantText(t, fmt.Sprint(c.Once(ctx, "third", 0, "INCR", "n").Err()), "at least")

	// Giving up on the silent connection takes longer than this reply is kept.
	r.park("fourth")
	wantError(t, c.Once(ctx, "fourth", 2*time.Second, "INCR", "n").Err(), client.ErrUncertain)
	if attempts := r.count("fourth"); attempts != 1 {
		t.Fatalf("%d attempts", attempts)
	}
}

func TestArgumentThatCannotBeSentIsNoUnknownOutcome(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, c := t.Context(), connect(t, n)
	held := mustLock(ctx, t, c, "k", longTTL())
	for _, args := range [][]any{{"SET", "a", struct{}{}}, {"EVAL", "return 1", 0, struct{}{}}} {
		guarded := held.Guarded(ctx, func(pipe redis.Pipeliner) error {
			pipe.Set(ctx, "a", strings.Repeat("v", 1<<17), 0) // more than go-redis buffers
			return pipe.Do(ctx, args...).Err()
		})
		for _, err := range []error{guarded, c.Do(ctx, args...).Err(), c.Once(ctx, "id", 2*time.Second, args...).Err()} {
			if !strings.HasPrefix(fmt.Sprint(err), "redis: can't marshal struct {}") {
				t.Errorf("%v: %v", args[0], err)
			}
		}
	}
	check(t, held.Unlock(ctx))
	wantInt(t, n, 0, "DBSIZE")
}

func TestAnotherGuardDoesNotCostTheLock(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx := t.Context()
	held := mustLock(ctx, t, connect(t, n), "k", longTTL())
	guardedBy := func(guard ...any) error {
		return held.Guarded(ctx, func(pipe redis.Pipeliner) error {
			pipe.Incr(ctx, "count")
			return pipe.Do(ctx, guard...).Err()
		})
	}
	wantError(t, guardedBy("CFG.GUARD", "app", "a", 7), client.ErrConflict)
	wantError(t, guardedBy("LEASE.BIND", "lease", 7, "count"), client.ErrConflict)
	check(t, held.Context().Err())
	check(t, guardedBy("CFG.GUARD", "app", "a", 0))
	do(t, n, "DEL", "k")
	wantError(t, guardedBy("CFG.GUARD", "app", "a", 0), client.ErrLockLost)
	wantInt(t, n, 1, "GET", "count")
}
