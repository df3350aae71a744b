import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.RedisClient;
import redis.clients.jedis.RedisSentinelClient;
import redis.clients.jedis.Response;
import redis.clients.jedis.UnifiedJedis;
import redis.clients.jedis.resps.Tuple;

class UseJedis {
    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "jedis:" + scenario.mode();
            UnifiedJedis client = connect(scenario);
            String script = client.scriptLoad("return redis.call('INCRBY', KEYS[1], ARGV[1])");
            work(client, script, name + ":before");
            Scenario.writeThroughFailover(Scenario.inEachShard(name), client::sadd, client::scard);
            work(client, script, name + ":after");
        });
    }

    static UnifiedJedis connect(Scenario scenario) {
        if (scenario.direct()) {
            return RedisClient.create(scenario.addrs().get(0));
        }
        var sentinels = scenario.addrs().stream().map(addr -> new HostAndPort(addr.getHost(), addr.getPort()));
        return RedisSentinelClient.builder().masterName("mymaster").sentinels(sentinels.collect(Collectors.toSet())).build();
    }

    static void work(UnifiedJedis client, String script, String key) throws Exception {
        var user = Map.of("name", "Zo\u00eb", "visits", "1");
        client.hset(key + ":user", user);
        Scenario.equal(client.hgetAll(key + ":user"), user);
        client.zadd(key + ":scores", Map.of("a", 1.5, "b", 3.0));
        Scenario.equal(client.zrangeWithScores(key + ":scores", 0, -1), List.of(new Tuple("a", 1.5), new Tuple("b", 3.0)));

        var spread = Scenario.inEachShard(key + ":spread");
        client.mset(spread.stream().flatMap(each -> Stream.of(each, each)).toArray(String[]::new));
        Scenario.equal(client.mget(spread.toArray(String[]::new)), spread);
        Scenario.equal(client.del(spread.toArray(String[]::new)), (long) spread.size());

        var counts = LongStream.rangeClosed(1, 100).boxed().toList();
        try (var pipeline = client.pipelined()) {
            var replies = counts.stream().map(n -> pipeline.incr(key + ":n")).toList();
            pipeline.sync();
            Scenario.equal(replies.stream().map(Response::get).toList(), counts);
        }
        Scenario.equal(client.evalsha(script, List.of(key + ":n"), List.of("100")), 200L);
        try (var transaction = client.multi()) {
            transaction.incr(key + ":n");
            transaction.get(key + ":n");
            Scenario.equal(transaction.exec(), List.of(201L, "201"));
        }

        var popped = Scenario.inThread(() -> client.blpop((int) Scenario.PATIENCE_SECONDS, key + ":queue"));
        client.rpush(key + ":queue", "job");
        Scenario.equal(popped.get(), List.of(key + ":queue", "job"));
    }
}
