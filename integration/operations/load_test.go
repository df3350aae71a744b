package operations

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, n *cluster.Node, want string, command ...string) {
	t.Helper()
	if got := must(n.Do(command...))(t).String(); got != want {
		t.Fatalf("%s: %v gave %q, want %q", n.Name, command, got, want)
	}
}

// start runs a cluster whose commands outwait a busy test machine.
func start(t *testing.T, flags ...string) *cluster.Cluster {
	t.Parallel()
	return cluster.StartFor(t, cluster.Config{Flags: append([]string{"--command-timeout=30s"}, flags...)})
}

// counter increments a key of its own in pipelines, and insists on every reply
// being the next number: nothing lost, doubled or refused.
type counter struct {
	key     string
	count   atomic.Int64
	stopped atomic.Bool
	done    sync.WaitGroup
	broken  error // of the connection
}

func startCounter(t *testing.T, n *cluster.Node, depth int) *counter {
	c, conn := &counter{key: fmt.Sprint(n.Name, "x", depth)}, must(n.Dial())(t)
	t.Cleanup(c.stop)
	c.done.Go(func() {
		defer conn.Close()
		for !c.stopped.Load() && c.broken == nil {
			var replies []cluster.Reply
			replies, c.broken = conn.Pipeline(slices.Repeat([][]string{{"INCR", c.key}}, depth)...)
			for _, reply := range replies {
				if want := c.count.Add(1); reply.Int() != want {
					t.Errorf("%s: got %v, want %d", c.key, reply, want)
					return
				}
			}
		}
	})
	return c
}

func (c *counter) stop() {
	c.stopped.Store(true)
	c.done.Wait()
}

// advance waits until every counter has made progress.
func advance(t *testing.T, counters ...*counter) {
	t.Helper()
	for _, c := range counters {
		goal := c.count.Load() + 50
		check(t, cluster.Eventually(func() error {
			if n := c.count.Load(); n < goal && !t.Failed() {
				return fmt.Errorf("%s is stuck at %d", c.key, n)
			}
			return nil
		}))
	}
}

// verify stops the counters, and checks that n holds exactly what they were told.
func verify(t *testing.T, n *cluster.Node, counters ...*counter) {
	t.Helper()
	for _, c := range counters {
		c.stop()
		expect(t, n, fmt.Sprint(c.count.Load()), "GET", c.key)
	}
}
