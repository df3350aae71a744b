package clients

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// TestMain lets more tests run at once than there are cores: they mostly wait for timers.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	m.Run()
}

// longTTL never passes in a test: a lock with it is free only once it is released.
func longTTL() client.LockOptions { return client.LockOptions{TTL: time.Hour} }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func oneNode(t *testing.T, flags ...string) *cluster.Node {
	return cluster.StartFor(t, cluster.Config{Size: 1, Flags: flags}).Nodes()[0]
}

// connect returns a client that tries nodes in the order given.
func connect(t *testing.T, nodes ...*cluster.Node) *client.Client {
	o := client.Options{Timeout: cluster.Patience}
	for _, n := range nodes {
		o.Addrs = append(o.Addrs, n.Addr)
	}
	c, err := client.New(o)
	check(t, err)
	t.Cleanup(func() { check(t, c.Close()) })
	return c
}

func do(t *testing.T, n *cluster.Node, args ...string) cluster.Reply {
	t.Helper()
	reply, err := n.Do(args...)
	check(t, err)
	return reply
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(cluster.Patience):
		t.Fatal("nothing arrived")
	}
	return value
}

func mustLock(ctx context.Context, t *testing.T, c *client.Client, key string, o client.LockOptions) *client.Lock {
	t.Helper()
	lock, err := c.TryLock(ctx, key, o)
	check(t, err)
	return lock
}

// lockInfo returns a field of LOCK.INFO.
func lockInfo(n *cluster.Node, key, field string) (cluster.Reply, error) {
	info, err := n.Do("LOCK.INFO", key)
	for i := 0; i+1 < len(info.Elems); i += 2 {
		if info.Elems[i].Text == field {
			return info.Elems[i+1], nil
		}
	}
	return cluster.Reply{}, err
}

func awaitWaiters(t *testing.T, n *cluster.Node, key string, want int64) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		waiters, err := lockInfo(n, key, "waiters")
		if got := waiters.Int(); err == nil && got != want {
			return fmt.Errorf("%d waiters, want %d", got, want)
		}
		return err
	}))
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Fatalf("got %q, want it to have %q", got, part)
		}
	}
}
