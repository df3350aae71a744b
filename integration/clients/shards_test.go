//go:build interop

package clients

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// inEachShard returns a key in each of four shards, in the order of their names.
func inEachShard(prefix string) []string {
	return []string{prefix + "{a}", prefix + "{b}", prefix + "{c}", prefix + "{d}"}
}

// overShards returns a round that does work in each shard, then work that spans them.
func overShards(work, spanning func(context.Context, string) error) func(context.Context, string) error {
	return func(ctx context.Context, prefix string) error {
		for _, key := range inEachShard(prefix) {
			err := work(ctx, key)
			if err != nil {
				return err
			}
		}
		return spanning(ctx, prefix+":spread")
	}
}

// goRedisSplit is for a plain client, which knows nothing of slots.
func goRedisSplit(r *redis.Client) func(context.Context, string) error {
	return func(ctx context.Context, prefix string) error {
		keys := inEachShard(prefix)
		return inTurn(
			func() error { return r.MSet(ctx, keys[0], "a", keys[1], "b", keys[2], "c", keys[3], "d").Err() },
			func() error { return gives([]any{"a", "b", "c", "d"})(r.MGet(ctx, keys...).Result()) },
			func() error { return gives[int64](4)(r.Del(ctx, keys...).Result()) },
			func() error { return gives[int64](0)(r.Exists(ctx, keys...).Result()) },
		)
	}
}

func goRedisSpanning(r *redis.ClusterClient) func(context.Context, string) error {
	return func(ctx context.Context, prefix string) error {
		keys := inEachShard(prefix)
		pipeline := func() error {
			p, values := r.Pipeline(), map[string]*redis.StringCmd{}
			for _, key := range keys {
				p.Set(ctx, key, key, 0)
				values[key] = p.Get(ctx, key)
			}
			_, err := p.Exec(ctx)
			for key, value := range values {
				err = cmp.Or(err, gives(key)(value.Result()))
			}
			return err
		}
		scan := func() error {
			var mu sync.Mutex
			var found []string
			err := r.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error {
				mu.Lock()
				defer mu.Unlock()
				each := master.Scan(ctx, 0, prefix+"*", 100).Iterator()
				found = slices.AppendSeq(found, each.Vals(ctx))
				return each.Err()
			})
			slices.Sort(found)
			return gives(keys)(found, err)
		}
		messages := func() (err error) {
			for _, channel := range keys {
				sub := r.SSubscribe(ctx, channel)
				err = errors.Join(err, inTurn(
					func() error { _, err := sub.Receive(ctx); return err },
					func() error { return gives[int64](1)(r.SPublish(ctx, channel, "news").Result()) },
					func() error { return gives(&redis.Message{Channel: channel, Payload: "news"})(sub.ReceiveMessage(ctx)) },
				), sub.Close())
			}
			return err
		}
		return inTurn(pipeline, scan, messages)
	}
}

func rueidisSpanning(r rueidis.Client) func(context.Context, string) error {
	return func(ctx context.Context, prefix string) error {
		keys := inEachShard(prefix)
		pipeline := func() (err error) {
			var commands rueidis.Commands
			for _, key := range keys {
				commands = append(commands, r.B().Set().Key(key).Value(key).Build(), r.B().Get().Key(key).Build())
			}
			replies := r.DoMulti(ctx, commands...)
			for i, key := range keys {
				err = cmp.Or(err, replies[2*i].Error(), gives(key)(replies[2*i+1].ToString()))
			}
			return err
		}
		scan := func() (err error) {
			var found []string
			for _, master := range r.Nodes() {
				scanner := rueidis.NewScanner(func(cursor uint64) (rueidis.ScanEntry, error) {
					return master.Do(ctx, master.B().Scan().Cursor(cursor).Match(prefix+"*").Count(100).Build()).AsScanEntry()
				})
				found = slices.AppendSeq(found, scanner.Iter())
				err = cmp.Or(err, scanner.Err())
			}
			slices.Sort(found)
			return gives(keys)(found, err)
		}
		messages := func() (err error) {
			for _, channel := range keys {
				err = cmp.Or(err, rueidisMessage(ctx, r, channel))
			}
			return err
		}
		return inTurn(pipeline, scan, messages)
	}
}

func rueidisMessage(ctx context.Context, r rueidis.Client, channel string) error {
	subscriber, release := r.Dedicate()
	defer release()
	received := make(chan string, 1)
	ended := subscriber.SetPubSubHooks(rueidis.PubSubHooks{OnMessage: func(m rueidis.PubSubMessage) {
		select {
		case received <- m.Message:
		default: // published again after a lost connection
		}
	}})
	err := inTurn(
		func() error { return subscriber.Do(ctx, subscriber.B().Ssubscribe().Channel(channel).Build()).Error() },
		func() error { return r.Do(ctx, r.B().Spublish().Channel(channel).Message("news").Build()).Error() },
	)
	if err != nil {
		return err
	}
	select {
	case message := <-received:
		return gives("news")(message, nil)
	case err := <-ended:
		return cmp.Or(err, errors.New("the subscription ended"))
	case <-ctx.Done():
		return ctx.Err()
	}
}

func TestGoClientsCarryOnWhenAShardsLeaderIsKilled(t *testing.T) {
	c := cluster.StartFor(t, cluster.Config{Shards: 4, Flags: []string{"--command-timeout=30s"}})
	leader, err := c.Leader()
	check(t, err)
	_, err = c.SettledMasters() // so it leads a shard too
	check(t, err)
	survivors := c.Others(leader)
	do(t, leader, "CONFIG", "SET", "split-multi-key", "yes")

	// The cluster clients have to learn of the other nodes from the one that dies.
	goRedis := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{leader.ClusterAddr}})
	t.Cleanup(func() { _ = goRedis.Close() })
	plainGoRedis := closing(t, redis.NewClient(&redis.Options{Addr: survivors[0].Addr}))
	rueidisCluster := openRueidis(t, rueidis.ClientOption{InitAddress: []string{leader.ClusterAddr}})
	plainRueidis := openRueidis(t, rueidis.ClientOption{InitAddress: []string{survivors[0].Addr}})
	if rueidisCluster.Mode() != rueidis.ClientModeCluster || plainRueidis.Mode() != rueidis.ClientModeStandalone {
		t.Fatalf("rueidis took the cluster port for %s, and the client port for %s", rueidisCluster.Mode(), plainRueidis.Mode())
	}

	workThroughFailover(t, c, leader, map[string]goWorker{
		"go-redis":       {round: overShards(goRedisRound(goRedis), goRedisSpanning(goRedis)), leaves: inEachShard},
		"rueidis":        {round: overShards(rueidisRound(rueidisCluster, survivors[1]), rueidisSpanning(rueidisCluster)), leaves: inEachShard},
		"plain go-redis": {round: overShards(goRedisRound(plainGoRedis), goRedisSplit(plainGoRedis)), leaves: inEachShard, survives: true},
		"plain rueidis":  {round: overShards(rueidisRound(plainRueidis, survivors[1]), rueidisSpanning(plainRueidis)), leaves: inEachShard, survives: true},
	})
}
