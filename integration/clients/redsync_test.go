//go:build interop

package clients

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// The cluster is one redsync pool: its own majority replaces Redlock's.
func TestRedsyncExcludesAndProgressesWhenTheLeaderIsKilled(t *testing.T) {
	c, leader := startForGoClients(t)
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()

	followers := c.Others(leader)
	do(t, leader, "SET", "count", "0")
	var inside atomic.Int32
	turns := make([]atomic.Int64, 4)
	for i := range turns {
		// Half are on a node that survives, and see no error. The rest follow Sentinel.
		direct, name := i < len(followers), fmt.Sprint("worker ", i)
		var conn *redis.Client
		if direct {
			conn = closing(t, redis.NewClient(&redis.Options{Addr: followers[i].Addr}))
		} else {
			conn = closing(t, redis.NewFailoverClient(&redis.FailoverOptions{MasterName: cluster.SentinelMaster, SentinelAddrs: c.SentinelAddrs()}))
		}
		mutex := redsync.New(goredis.NewPool(conn)).NewMutex("mutex", redsync.WithExpiry(10*time.Minute), redsync.WithRetryDelay(2*time.Millisecond),
			redsync.WithValue(name), redsync.WithGenValueFunc(func() (string, error) { return name, nil }))
		must := func(step func() error) {
			try := cluster.Eventually
			if direct {
				try = func(step func() error) error { return step() }
			}
			if err := try(step); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
		// The lock outlasts the test, so one whose reply died with the leader has to be given back.
		giveBack := func() error {
			if _, err := mutex.Unlock(); !errors.Is(err, redsync.ErrLockAlreadyExpired) && errors.As(err, new(*redsync.RedisError)) {
				return err
			}
			return nil
		}
		workers.Go(func() {
			for ctx.Err() == nil {
				if mutex.LockContext(ctx) != nil {
					must(giveBack)
					continue
				}
				if inside.Add(1) != 1 {
					t.Error("two holders at once")
				}
				// A read, then a write: without exclusion, the count would fall short.
				var count int64
				must(func() (err error) { count, err = conn.Get(t.Context(), "count").Int64(); return err })
				must(func() error { return conn.Set(t.Context(), "count", count+1, 0).Err() })
				must(func() error { return gives(true)(mutex.Extend()) })
				inside.Add(-1)
				if direct {
					must(func() error { return gives(true)(mutex.Unlock()) })
				} else {
					must(giveBack)
				}
				turns[i].Add(1)
				time.Sleep(2 * time.Millisecond) // redsync has no queue: let the others in
			}
		})
	}
	progress := func() {
		for i := range turns {
			goal := turns[i].Load() + 10
			if err := cluster.Eventually(func() error {
				if n := turns[i].Load(); n < goal {
					return fmt.Errorf("worker %d has had %d turns of %d", i, n, goal)
				}
				return nil
			}); err != nil {
				t.Fatal(err)
			}
		}
	}
	progress()
	leader.Kill()
	progress()
	cancel()
	workers.Wait()

	var total int64
	for i := range turns {
		total += turns[i].Load()
	}
	if count, err := followers[0].Do("GET", "count"); err != nil || count.Int() != total {
		t.Errorf("the count is %v, %v after %d turns", count, err, total)
	}
}
