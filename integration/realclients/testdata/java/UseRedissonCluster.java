import java.util.Collections;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.redisson.Redisson;
import org.redisson.api.RTopic;
import org.redisson.api.RedissonClient;
import org.redisson.api.options.KeysScanOptions;
import org.redisson.config.Config;

class UseRedissonCluster {
    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "redisson:cluster";
            var config = new Config();
            scenario.addrs().forEach(addr -> config.useClusterServers().addNodeAddress(addr.toString()));
            RedissonClient client = Redisson.create(config);
            work(client, name + ":before");
            var locks = Scenario.inEachShard(name + ":lock").stream().map(client::getFencedLock).toList();
            var tokens = locks.stream().map(lock -> lock.lockAndGetToken()).toList();

            Scenario.writeThroughFailover(Scenario.inEachShard(name), (set, member) -> client.getSet(set).add(member), set -> client.getSet(set).size());

            for (int i = 0; i < locks.size(); i++) {
                var lock = locks.get(i);
                Scenario.equal(Scenario.inThread(lock::tryLock).get(), false);
                var waiter = Scenario.inThread(() -> lock.tryLockAndGetToken(Scenario.PATIENCE_SECONDS, TimeUnit.SECONDS));
                var unlocks = client.getShardedTopic("redisson_lock__channel:" + lock.getName());
                Scenario.eventually("the waiter's subscription", () -> unlocks.countSubscribers() == 1);
                lock.unlock();
                Scenario.equal(waiter.get(), tokens.get(i) + 1);
            }
            work(client, name + ":after");
        });
    }

    static void work(RedissonClient client, String prefix) throws Exception {
        var keys = Scenario.inEachShard(prefix + ":");
        var batch = client.createBatch();
        keys.forEach(key -> batch.getAtomicLong(key).addAndGetAsync(25));
        Scenario.equal(batch.execute().getResponses(), Collections.nCopies(keys.size(), 25L));

        var found = client.getKeys().getKeysStream(KeysScanOptions.defaults().pattern(prefix + ":*").chunkSize(100));
        Scenario.equal(found.sorted().toList(), keys.stream().sorted().toList());

        for (RTopic topic : Stream.concat(Stream.of(client.getTopic(prefix)), keys.stream().map(client::getShardedTopic)).toList()) {
            var messages = new LinkedBlockingQueue<String>();
            topic.addListener(String.class, (channel, message) -> messages.add(message));
            topic.publish("news");
            Scenario.equal(messages.poll(Scenario.PATIENCE_SECONDS, TimeUnit.SECONDS), "news");
        }
    }
}
