import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.redisson.Redisson;
import org.redisson.api.RBloomFilter;
import org.redisson.api.RLock;
import org.redisson.api.RateType;
import org.redisson.api.RedissonClient;
import org.redisson.config.Config;

class UseRedisson {
    public static void main(String[] args) {
        Scenario.run(args, scenario -> {
            String name = "redisson:" + scenario.mode();
            RedissonClient client = Redisson.create(config(scenario));

            var fenced = client.getFencedLock(name + ":fenced");
            long token = fenced.lockAndGetToken();
            fenced.unlock();

            var limiter = client.getRateLimiter(name + ":limiter");
            Scenario.equal(limiter.trySetRate(RateType.OVERALL, 5, Duration.ofHours(1)), true);
            Scenario.equal(limiter.tryAcquire(3), true);
            Scenario.equal(limiter.tryAcquire(3), false);

            RBloomFilter<String> filter = client.getBloomFilter(name + ":filter");
            Scenario.equal(filter.tryInit(10_000, 0.001), true);
            Scenario.equal(filter.add(words("before")), 100L);

            // With no lease given, the watchdog renews the lock.
            RLock lock = client.getLock(name + ":lock");
            lock.lock();
            lock.lock();
            Scenario.equal(Scenario.inThread(lock::tryLock).get(), false);

            Scenario.writeThroughFailover(Scenario.inEachShard(name), (set, member) -> client.getSet(set).add(member), set -> client.getSet(set).size());

            var least = new AtomicLong(Long.MAX_VALUE);
            Scenario.eventually("the watchdog", () -> {
                long left = lock.remainTimeToLive();
                Scenario.equal(left > 0, true);
                return left > least.accumulateAndGet(left, Math::min) + 1000;
            });
            Scenario.equal(lock.getHoldCount(), 2);
            Scenario.equal(Scenario.inThread(lock::tryLock).get(), false);
            var waiter = Scenario.inThread(() -> lock.tryLock(Scenario.PATIENCE_SECONDS, TimeUnit.SECONDS));
            var unlocks = client.getTopic("redisson_lock__channel:{" + lock.getName() + "}");
            Scenario.eventually("the waiter's subscription", () -> unlocks.countSubscribers() == 1);
            lock.unlock();
            lock.unlock();
            Scenario.equal(waiter.get(), true);

            Scenario.equal(fenced.lockAndGetToken(), token + 1);
            fenced.unlock();

            Scenario.equal(limiter.tryAcquire(2), true);
            Scenario.equal(limiter.tryAcquire(), false);
            var brief = client.getRateLimiter(name + ":brief");
            brief.trySetRate(RateType.OVERALL, 1, Duration.ofMillis(200));
            brief.acquire();
            Scenario.equal(brief.tryAcquire(Duration.ofSeconds(Scenario.PATIENCE_SECONDS)), true);

            Scenario.equal(filter.contains(words("before")), 100L);
            Scenario.equal(filter.contains(words("after")), 0L);
            Scenario.equal(filter.add(words("after")), 100L);
            Scenario.equal(filter.contains(words("after")), 100L);
        });
    }

    static Config config(Scenario scenario) {
        var config = new Config();
        String[] addrs = scenario.addrs().stream().map(URI::toString).toArray(String[]::new);
        if (scenario.direct()) {
            config.useSingleServer().setAddress(addrs[0]);
        } else {
            config.useSentinelServers().setMasterName("mymaster").addSentinelAddress(addrs);
        }
        return config;
    }

    static List<String> words(String prefix) {
        return IntStream.range(0, 100).mapToObj(i -> prefix + i).toList();
    }
}
