import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.apache.commons.pool2.impl.GenericObjectPoolConfig;
import redis.clients.jedis.JedisShardInfo;
import redis.clients.jedis.ShardedJedis;
import redis.clients.jedis.ShardedJedisPool;

/** Gets one node of each of several clusters, and shares the keys out among them itself. */
class UseShardedJedis {
    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            var clusters = scenario.addrs().stream().map(addr -> new JedisShardInfo(addr.getHost(), addr.getPort())).toList();
            var pool = new ShardedJedisPool(new GenericObjectPoolConfig<ShardedJedis>(), clusters);
            work(pool, "before:");
            Scenario.writeThroughFailover(keys("written:"), (set, member) -> {
                try (ShardedJedis client = pool.getResource()) {
                    client.sadd(set, member);
                }
            }, set -> {
                try (ShardedJedis client = pool.getResource()) {
                    return client.scard(set);
                }
            });
            work(pool, "after:");
        });
    }

    static List<String> keys(String prefix) {
        return IntStream.range(0, 16).mapToObj(i -> prefix + i).toList();
    }

    static void work(ShardedJedisPool pool, String prefix) {
        try (ShardedJedis client = pool.getResource()) {
            var keys = keys(prefix);
            var pipeline = client.pipelined();
            keys.forEach(key -> pipeline.set(key, key));
            pipeline.sync();
            Scenario.equal(keys.stream().map(client::get).toList(), keys);

            for (var cluster : client.getAllShards()) {
                Set<String> its = keys.stream().filter(key -> client.getShard(key) == cluster).collect(Collectors.toSet());
                Scenario.equal(its.isEmpty(), false);
                Scenario.equal(cluster.keys(prefix + "*"), its);
            }
        }
    }
}
