//go:build interop

package clients

import (
	"context"
	"fmt"
	"reflect"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// startForGoClients returns a cluster with Sentinel ports, and its leader. A loaded
// machine must not count as a lost quorum.
func startForGoClients(t *testing.T) (*cluster.Cluster, *cluster.Node) {
	c := cluster.StartFor(t, cluster.Config{Sentinel: true, Flags: []string{"--command-timeout=30s"}})
	leader, err := c.Leader()
	check(t, err)
	return c, leader
}

// goWorker is one client at work.
type goWorker struct {
	// round does and checks one piece of work on keys that begin with prefix, and
	// leaves the key prefix itself.
	round func(ctx context.Context, prefix string) error
	// leaves, if set, gives the keys that a round leaves instead.
	leaves func(prefix string) []string
	// survives says that its node is not the one killed, so that it may see no error.
	survives bool
}

// workThroughFailover keeps all workers busy while the leader is killed. Each has
// to finish rounds before and after, and no finished round may be lost.
func workThroughFailover(t *testing.T, c *cluster.Cluster, leader *cluster.Node, workers map[string]goWorker) {
	var running sync.WaitGroup
	var stop atomic.Bool
	var mu sync.Mutex
	finished, failures := map[string][]string{}, map[string][]error{}
	defer running.Wait()
	defer stop.Store(true)
	for name, w := range workers {
		running.Go(func() {
			for i := 0; !stop.Load(); i++ {
				ctx, cancel := context.WithTimeout(t.Context(), cluster.Patience)
				prefix := name + ":" + strconv.Itoa(i)
				err := w.round(ctx, prefix)
				cancel()
				mu.Lock()
				if err == nil {
					finished[name] = append(finished[name], prefix)
				} else {
					failures[name] = append(failures[name], err)
				}
				mu.Unlock()
				if err != nil && w.survives {
					t.Errorf("%s: %v", prefix, err)
					return
				}
			}
		})
	}
	progress := func() {
		goals := map[string]int{}
		check(t, cluster.Eventually(func() (err error) {
			mu.Lock()
			defer mu.Unlock()
			for name := range workers {
				if goals[name] == 0 {
					goals[name] = len(finished[name]) + 3
				}
				if errs := failures[name]; len(finished[name]) < goals[name] && !t.Failed() {
					err = fmt.Errorf("%s has finished %d rounds of %d; last error: %v", name, len(finished[name]), goals[name], errs[max(0, len(errs)-1):])
				}
			}
			return err
		}))
	}
	progress()
	leader.Kill()
	progress()
	stop.Store(true)
	running.Wait()
	for name, prefixes := range finished {
		t.Logf("%s: %d rounds finished, failed: %v", name, len(prefixes), failures[name])
		var keys []string
		for _, prefix := range prefixes {
			if leaves := workers[name].leaves; leaves != nil {
				keys = append(keys, leaves(prefix)...)
			} else {
				keys = append(keys, prefix)
			}
		}
		if kept := do(t, c.Live()[0], append([]string{"EXISTS"}, keys...)...).Int(); kept != int64(len(keys)) {
			t.Errorf("%s wrote %d keys, and %d are left", name, len(keys), kept)
		}
	}
}

// The user is the one that docs/sentinel.md suggests.
func TestGoClientsLogInToSentinel(t *testing.T) {
	t.Parallel()
	const password = "secret"
	c := cluster.StartFor(t, cluster.Config{Size: 1, Sentinel: true, Password: "other", Flags: []string{"--password=other"}})
	do(t, c.Nodes()[0], "ACL", "SETUSER", "app", "on", ">"+password, "~app:*", "allchannels", "+@all", "-@dangerous", "+role", "+info")
	writer := closing(t, redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: cluster.SentinelMaster, SentinelAddrs: c.SentinelAddrs(),
		Username: "app", Password: password, SentinelUsername: "app", SentinelPassword: password,
	}))
	check(t, writer.Set(t.Context(), "app:k", "v", 0).Err())
	reader, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress: c.SentinelAddrs(), Username: "app", Password: password,
		Sentinel: rueidis.SentinelOption{MasterSet: cluster.SentinelMaster, Username: "app", Password: password},
	})
	check(t, err)
	defer reader.Close()
	check(t, awaitCached(t.Context(), reader, "app:k", "v"))
}

// gives returns a check of a call's results.
func gives[T any](want T) func(T, error) error {
	return func(got T, err error) error {
		if err == nil && !reflect.DeepEqual(got, want) {
			return fmt.Errorf("got %#v, want %#v", got, want)
		}
		return err
	}
}

// inTurn runs steps until one fails.
func inTurn(steps ...func() error) error {
	for i, step := range steps {
		if err := step(); err != nil {
			return fmt.Errorf("step %d: %w", i+1, err)
		}
	}
	return nil
}
