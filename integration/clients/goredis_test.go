//go:build interop

package clients

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func goRedisRound(r redis.UniversalClient) func(context.Context, string) error {
	script := redis.NewScript(`return redis.call('incrby', KEYS[1], ARGV[1])`)
	return func(ctx context.Context, key string) error {
		pipeline := func() error {
			p := r.Pipeline()
			p.Set(ctx, key, 1, time.Hour)
			p.HSet(ctx, key+":hash", "a", 1, "b", 2)
			p.ZAdd(ctx, key+":zset", redis.Z{Score: 1.5, Member: "m"})
			hash, scores := p.HGetAll(ctx, key+":hash"), p.ZRangeWithScores(ctx, key+":zset", 0, -1)
			_, err := p.Exec(ctx)
			return cmp.Or(err, gives(map[string]string{"a": "1", "b": "2"})(hash.Result()), gives([]redis.Z{{Score: 1.5, Member: "m"}})(scores.Result()))
		}
		watch := func(meanwhile func() error) error {
			return r.Watch(ctx, func(tx *redis.Tx) error {
				if err := meanwhile(); err != nil {
					return err
				}
				_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Incr(ctx, key).Err() })
				return err
			}, key)
		}
		conflict := func() error {
			if err := watch(func() error { return r.Set(ctx, key, 10, 0).Err() }); !errors.Is(err, redis.TxFailedErr) {
				return cmp.Or(err, errors.New("a transaction did not see the conflict"))
			}
			return nil
		}
		blocking := func() error {
			pushed := make(chan error, 1)
			go func() { pushed <- r.RPush(ctx, key+":list", "job").Err() }()
			for {
				last := len(pushed) > 0
				if job, err := r.BLPop(ctx, time.Second, key+":list").Result(); last || !errors.Is(err, redis.Nil) {
					return cmp.Or(<-pushed, gives([]string{key + ":list", "job"})(job, err))
				}
			}
		}
		stream := func() error {
			name := key + ":stream"
			err := r.XGroupCreateMkStream(ctx, name, "group", "0").Err()
			id, addErr := r.XAdd(ctx, &redis.XAddArgs{Stream: name, Values: []string{"f", "v"}}).Result()
			read, readErr := r.XReadGroup(ctx, &redis.XReadGroupArgs{Group: "group", Consumer: "me", Streams: []string{name, ">"}, Block: -1}).Result()
			if err := cmp.Or(err, addErr, readErr); err != nil {
				return err
			}
			return cmp.Or(gives(map[string]any{"f": "v"})(read[0].Messages[0].Values, nil),
				r.XInfoStream(ctx, name).Err(), r.XInfoGroups(ctx, name).Err(), gives[int64](1)(r.XAck(ctx, name, "group", id).Result()))
		}
		messages := func() error {
			sub := r.Subscribe(ctx, key)
			defer func() { _ = sub.Close() }()
			_, err := sub.Receive(ctx)
			if err := cmp.Or(err, gives[int64](1)(r.Publish(ctx, key, "news").Result())); err != nil {
				return err
			}
			return gives(&redis.Message{Channel: key, Payload: "news"})(sub.ReceiveMessage(ctx))
		}
		return inTurn(pipeline, conflict, func() error { return watch(func() error { return nil }) },
			func() error { return gives(16)(script.Run(ctx, r, []string{key}, 5).Int()) }, blocking, stream, messages)
	}
}

func closing(t *testing.T, r *redis.Client) *redis.Client {
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func TestGoRedisCarriesOnWhenTheLeaderIsKilled(t *testing.T) {
	c, leader := startForGoClients(t)
	direct := closing(t, redis.NewClient(&redis.Options{Addr: c.Others(leader)[0].Addr}))
	viaSentinel := func(o redis.FailoverOptions) goWorker {
		o.MasterName = cluster.SentinelMaster
		return goWorker{round: goRedisRound(closing(t, redis.NewFailoverClient(&o)))}
	}
	workThroughFailover(t, c, leader, map[string]goWorker{
		"direct":   {round: goRedisRound(direct), survives: true},
		"sentinel": viaSentinel(redis.FailoverOptions{SentinelAddrs: c.SentinelAddrs()}),
		"replica":  viaSentinel(redis.FailoverOptions{SentinelAddrs: c.SentinelAddrs(), ReplicaOnly: true}),
		// It has to learn of the other sentinels from the one that dies.
		"discovery": viaSentinel(redis.FailoverOptions{SentinelAddrs: []string{leader.SentinelAddr}, Protocol: 2}),
	})
}

// go-redis refuses a reply of these with a field that it does not know.
func TestGoRedisParsesWhatDescribesTheServer(t *testing.T) {
	t.Parallel()
	n, ctx := oneNode(t), t.Context()
	do(t, n, "FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('f', function() return 1 end)")
	do(t, n, "CONFIG", "SET", "slowlog-log-slower-than", "0")
	do(t, n, "XADD", "s", "1-1", "f", "v")
	do(t, n, "XGROUP", "CREATE", "s", "g", "0")
	do(t, n, "XREADGROUP", "GROUP", "g", "me", "STREAMS", "s", ">")
	do(t, n, "BF.ADD", "bloom", "x")
	_, err := n.Do("AUTH", "nobody", "wrong")
	wantText(t, fmt.Sprint(err), "WRONGPASS")
	for _, protocol := range []int{2, 3} {
		r := closing(t, redis.NewClient(&redis.Options{Addr: n.Addr, Protocol: protocol}))
		for _, cmd := range []redis.Cmder{
			r.ClientInfo(ctx), r.Command(ctx), r.CommandGetKeysAndFlags(ctx, "SET", "k", "v"), r.InfoMap(ctx), r.ConfigGet(ctx, "*"),
			r.SlowLogGet(ctx, 10), r.Latency(ctx), r.ACLLog(ctx, 10), r.FunctionList(ctx, redis.FunctionListQuery{WithCode: true}), r.FunctionStats(ctx),
			r.XInfoStreamFull(ctx, "s", 10), r.XInfoConsumers(ctx, "s", "g"), r.XPending(ctx, "s", "g"), r.BFInfo(ctx, "bloom"), r.Time(ctx),
		} {
			if cmd.Err() != nil {
				t.Errorf("RESP%d: %v", protocol, cmd)
			}
		}
	}
}
