import io.lettuce.core.KeyValue;
import io.lettuce.core.RedisURI;
import io.lettuce.core.ScanArgs;
import io.lettuce.core.ScanIterator;
import io.lettuce.core.ScriptOutputType;
import io.lettuce.core.cluster.ClusterClientOptions;
import io.lettuce.core.cluster.ClusterTopologyRefreshOptions;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.cluster.api.StatefulRedisClusterConnection;
import io.lettuce.core.cluster.models.partitions.RedisClusterNode.NodeFlag;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.LongStream;
import java.util.stream.Stream;

class UseLettuceCluster {
    static final String COPY = "return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))";

    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "lettuce:cluster";
            var client = RedisClusterClient.create(scenario.addrs().stream().map(RedisURI::create).toList());
            // Without these, commands for a dead master wait out their timeout of a minute, with Redis too.
            client.setOptions(ClusterClientOptions.builder()
                .topologyRefreshOptions(ClusterTopologyRefreshOptions.builder().enablePeriodicRefresh(Duration.ofSeconds(2)).build())
                .nodeFilter(node -> !node.is(NodeFlag.FAIL))
                .build());
            var connection = client.connect();
            work(client, connection, name + ":before");
            Scenario.writeThroughFailover(Scenario.inEachShard(name), connection.sync()::sadd, connection.sync()::scard);
            work(client, connection, name + ":after");
        });
    }

    static void work(RedisClusterClient client, StatefulRedisClusterConnection<String, String> connection, String prefix) throws Exception {
        var redis = connection.sync();
        var keys = Scenario.inEachShard(prefix + ":");
        var counts = LongStream.rangeClosed(1, 25).boxed().toList();
        var replies = counts.stream().flatMap(n -> keys.stream().map(key -> connection.async().incr(key).toCompletableFuture())).toList();
        Scenario.equal(replies.stream().map(reply -> reply.join()).toList(), counts.stream().flatMap(n -> keys.stream().map(key -> n)).toList());
        Scenario.equal(redis.mget(keys.toArray(String[]::new)).stream().map(KeyValue::getValue).toList(), List.of("25", "25", "25", "25"));
        for (String key : keys) {
            Scenario.equal(redis.eval(COPY, ScriptOutputType.INTEGER, key, key + ":copy"), 25L);
        }

        var found = new ArrayList<String>();
        ScanIterator.scan(redis, ScanArgs.Builder.matches(prefix + ":*").limit(100)).forEachRemaining(found::add);
        Scenario.equal(found.stream().sorted().toList(), keys.stream().flatMap(key -> Stream.of(key, key + ":copy")).sorted().toList());

        Set<String> messages = ConcurrentHashMap.newKeySet();
        try (var subscriber = client.connectPubSub()) {
            subscriber.setNodeMessagePropagation(true);
            subscriber.addListener(new RedisPubSubAdapter<>() {
                @Override
                public void message(String channel, String message) {
                    messages.add(message);
                }

                @Override
                public void smessage(String channel, String message) {
                    messages.add(message);
                }
            });
            subscriber.sync().subscribe(prefix);
            redis.publish(prefix, prefix);
            for (String channel : keys) {
                subscriber.sync().ssubscribe(channel);
                redis.spublish(channel, channel);
            }
            Scenario.eventually("the messages", () -> messages.contains(prefix) && messages.containsAll(keys));
        }
    }
}
