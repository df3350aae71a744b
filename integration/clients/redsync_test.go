//go:build interop

package clients

import (
	"context"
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
	c := cluster.StartFor(t, cluster.Config{})
	leader, err := c.Leader()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()

	followers := c.Others(leader)
	var inside atomic.Int32
	turns := make([]atomic.Int64, 4)
	for i := range turns {
		conn := redis.NewClient(&redis.Options{Addr: followers[i%len(followers)].Addr})
		t.Cleanup(func() { _ = conn.Close() })
		mutex := redsync.New(goredis.NewPool(conn)).NewMutex("mutex",
			redsync.WithExpiry(10*time.Minute), redsync.WithRetryDelay(2*time.Millisecond))
		workers.Go(func() {
			for ctx.Err() == nil {
				if mutex.LockContext(ctx) != nil {
					continue // out of tries
				}
				if inside.Add(1) != 1 {
					t.Error("two holders at once")
				}
				// A read, then a write: without exclusion, the count would fall short.
				count, _ := conn.Get(t.Context(), "count").Int64()
				setErr := conn.Set(t.Context(), "count", count+1, 0).Err()
				extended, extendErr := mutex.Extend()
				inside.Add(-1)
				if unlocked, err := mutex.Unlock(); !unlocked || !extended || setErr != nil {
					t.Errorf("set: %v, extend: %v, unlock: %v", setErr, extendErr, err)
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
