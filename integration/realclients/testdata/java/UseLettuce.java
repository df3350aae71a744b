import io.lettuce.core.KeyValue;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.ScoredValue;
import io.lettuce.core.ScriptOutputType;
import io.lettuce.core.api.StatefulRedisConnection;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import java.util.stream.LongStream;

class UseLettuce {
    static final Set<String> messages = ConcurrentHashMap.newKeySet();

    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "lettuce:" + scenario.mode();
            RedisClient client = RedisClient.create(uri(scenario));
            var connection = client.connect();
            var subscriber = client.connectPubSub();
            subscriber.addListener(new RedisPubSubAdapter<>() {
                @Override
                public void message(String channel, String message) {
                    messages.add(message);
                }
            });
            subscriber.sync().subscribe(name);

            work(connection, name, name + ":before");
            Scenario.writeThroughFailover(Scenario.inEachShard(name), connection.sync()::sadd, connection.sync()::scard);
            work(connection, name, name + ":after");
        });
    }

    static RedisURI uri(Scenario scenario) {
        if (scenario.direct()) {
            return RedisURI.create(scenario.addrs().get(0));
        }
        var builder = RedisURI.builder().withSentinelMasterId("mymaster");
        scenario.addrs().forEach(addr -> builder.withSentinel(addr.getHost(), addr.getPort()));
        return builder.build();
    }

    static void work(StatefulRedisConnection<String, String> connection, String channel, String key) throws Exception {
        var redis = connection.sync();
        var user = Map.of("name", "Zo\u00eb", "visits", "1");
        redis.hset(key + ":user", user);
        Scenario.equal(redis.hgetall(key + ":user"), user);
        redis.zadd(key + ":scores", 1.5, "a");
        Scenario.equal(connection.reactive().zrangeWithScores(key + ":scores", 0, -1).collectList().block(), List.of(ScoredValue.just(1.5, "a")));

        var spread = Scenario.inEachShard(key + ":spread");
        redis.mset(spread.stream().collect(Collectors.toMap(each -> each, each -> each)));
        Scenario.equal(redis.mget(spread.toArray(String[]::new)).stream().map(KeyValue::getValue).toList(), spread);
        Scenario.equal(redis.del(spread.toArray(String[]::new)), (long) spread.size());

        var counts = LongStream.rangeClosed(1, 100).boxed().toList();
        var replies = counts.stream().map(n -> connection.async().incr(key + ":n").toCompletableFuture()).toList();
        Scenario.equal(replies.stream().map(reply -> reply.join()).toList(), counts);
        Scenario.equal(redis.eval("return redis.call('INCRBY', KEYS[1], 100)", ScriptOutputType.INTEGER, key + ":n"), 200L);
        redis.watch(key + ":n");
        redis.multi();
        redis.incr(key + ":n");
        redis.get(key + ":n");
        Scenario.equal(redis.exec().stream().toList(), List.of(201L, "201"));

        Scenario.eventually("a message", () -> redis.publish(channel, key) > 0 && messages.contains(key));
    }
}
