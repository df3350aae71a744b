import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.JedisPubSub;
import redis.clients.jedis.JedisShardedPubSub;
import redis.clients.jedis.RedisClusterClient;
import redis.clients.jedis.Response;

class UseJedisCluster {
    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "jedis:cluster";
            var nodes = scenario.addrs().stream().map(addr -> new HostAndPort(addr.getHost(), addr.getPort()));
            var client = RedisClusterClient.create(nodes.collect(Collectors.toSet()));
            String script = client.scriptLoad("return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))");
            work(client, script, name + ":before");
            Scenario.writeThroughFailover(Scenario.inEachShard(name), client::sadd, client::scard);
            work(client, script, name + ":after");
        });
    }

    static void work(RedisClusterClient client, String script, String prefix) throws Exception {
        var keys = Scenario.inEachShard(prefix + ":");
        var counts = LongStream.rangeClosed(1, 25).boxed().toList();
        try (var pipeline = client.pipelined()) {
            var replies = counts.stream().flatMap(n -> keys.stream().map(pipeline::incr)).toList();
            pipeline.sync();
            Scenario.equal(replies.stream().map(Response::get).toList(), counts.stream().flatMap(n -> keys.stream().map(key -> n)).toList());
        }
        Scenario.equal(client.mget(keys.toArray(String[]::new)), List.of("25", "25", "25", "25"));
        for (String key : keys) {
            Scenario.equal(client.evalsha(script, List.of(key, key + ":copy"), List.of()), 25L);
        }

        var found = client.scanIteration(100, prefix + ":*").collect(new ArrayList<>());
        Scenario.equal(found.stream().sorted().toList(), keys.stream().flatMap(key -> Stream.of(key, key + ":copy")).sorted().toList());

        // Each subscription returns once its message has arrived.
        client.subscribe(new JedisPubSub() {
            @Override
            public void onSubscribe(String channel, int count) {
                client.publish(channel, "news");
            }

            @Override
            public void onMessage(String channel, String message) {
                Scenario.equal(message, "news");
                unsubscribe();
            }
        }, prefix);
        for (String key : keys) {
            client.ssubscribe(new JedisShardedPubSub() {
                @Override
                public void onSSubscribe(String channel, int count) {
                    client.spublish(channel, "news");
                }

                @Override
                public void onSMessage(String channel, String message) {
                    Scenario.equal(message, "news");
                    sunsubscribe();
                }
            }, key);
        }
    }
}
