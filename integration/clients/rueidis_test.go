//go:build interop

package clients

import (
	"cmp"
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// awaitCached waits until the client answers with that value from its cache.
func awaitCached(ctx context.Context, r rueidis.Client, key, want string) (failure error) {
	err := cluster.Eventually(func() error {
		reply := r.DoCache(ctx, r.B().Get().Key(key).Cache(), time.Hour)
		got, err := reply.ToString()
		if failure = err; err == nil && (got != want || !reply.IsCacheHit()) {
			return fmt.Errorf("%s is %q, cached: %v; want %q from the cache", key, got, reply.IsCacheHit(), want)
		}
		return nil
	})
	return cmp.Or(failure, err)
}

// rueidisRound has the cached keys changed through another node.
func rueidisRound(r rueidis.Client, other *cluster.Node) func(context.Context, string) error {
	script := rueidis.NewLuaScript(`redis.call('hset', KEYS[1], 'f', ARGV[1]) return redis.call('hlen', KEYS[1])`)
	return func(ctx context.Context, key string) error {
		hash := key + ":hash"
		cachedHash := func() rueidis.RedisResult { return r.DoCache(ctx, r.B().Hgetall().Key(hash).Cache(), time.Hour) }
		return inTurn(
			func() error { return r.Do(ctx, r.B().Set().Key(key).Value("old").Build()).Error() },
			func() error { return awaitCached(ctx, r, key, "old") },
			func() error { _, err := other.Do("SET", key, "new"); return err },
			func() error { return awaitCached(ctx, r, key, "new") },
			func() error {
				values, err := rueidis.MGetCache(r, ctx, time.Hour, []string{key, key + ":none"})
				value, none := values[key], values[key+":none"]
				return cmp.Or(err, gives("new")(value.ToString()), gives(true)(none.IsNil(), nil))
			},
			func() error { return gives[int64](1)(script.Exec(ctx, r, []string{hash}, []string{"v"}).AsInt64()) },
			func() error { return gives(map[string]string{"f": "v"})(cachedHash().AsStrMap()) },
			func() error {
				replies := r.DoMulti(ctx, r.B().Multi().Build(), r.B().Rpush().Key(key+":list").Element("job").Build(), r.B().Exec().Build())
				return gives([]int64{1})(replies[2].AsIntSlice())
			},
			func() error {
				return gives([]string{key + ":list", "job"})(r.Do(ctx, r.B().Blpop().Key(key+":list").Timeout(20).Build()).AsStrSlice())
			},
		)
	}
}

func openRueidis(t *testing.T, o rueidis.ClientOption) rueidis.Client {
	r, err := rueidis.NewClient(o)
	check(t, err)
	t.Cleanup(r.Close)
	return r
}

func TestRueidisCachesAndCarriesOnWhenTheLeaderIsKilled(t *testing.T) {
	c, leader := startForGoClients(t)
	followers := c.Others(leader)
	master := rueidis.SentinelOption{MasterSet: cluster.SentinelMaster}
	clients := map[string]rueidis.Client{
		"direct":   openRueidis(t, rueidis.ClientOption{InitAddress: []string{followers[0].Addr}}),
		"sentinel": openRueidis(t, rueidis.ClientOption{InitAddress: []string{followers[0].SentinelAddr}, Sentinel: master}),
		// It has to learn of the other sentinels from the one that dies.
		"discovery": openRueidis(t, rueidis.ClientOption{InitAddress: []string{leader.SentinelAddr}, Sentinel: master}),
	}
	workers := map[string]goWorker{}
	do(t, leader, "SET", "kept", "before")
	for name, r := range clients {
		check(t, awaitCached(t.Context(), r, "kept", "before"))
		workers[name] = goWorker{round: rueidisRound(r, followers[1]), survives: name == "direct"}
	}
	workThroughFailover(t, c, leader, workers)

	// What was cached under the old leader is invalidated under the new.
	do(t, followers[1], "SET", "kept", "after")
	for _, r := range clients {
		check(t, cluster.Eventually(func() error { return awaitCached(t.Context(), r, "kept", "after") }))
	}

	// The manual states this limit.
	_, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{followers[0].SentinelAddr}, Sentinel: master, ReplicaOnly: true})
	if err == nil {
		t.Error("rueidis took a node for a replica")
	}
}
