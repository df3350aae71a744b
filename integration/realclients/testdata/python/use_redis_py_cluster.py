import redis
from redis.cluster import ClusterNode
from scenario import ADDRS, equal, eventually, in_each_shard, write_through_failover

NAME = "redis-py:cluster"
client = redis.RedisCluster(startup_nodes=[ClusterNode(*addr) for addr in ADDRS], decode_responses=True)
copy = client.register_script("return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))")


def work(prefix: str) -> None:
    keys = in_each_shard(f"{prefix}:")
    pipeline = client.pipeline()
    for _ in range(25):
        for key in keys:
            pipeline.incr(key)
    equal(pipeline.execute(), [count for count in range(1, 26) for _ in keys])
    equal(client.mget_nonatomic(keys), ["25"] * len(keys))

    for key in keys:
        equal(copy(keys=[key, f"{key}:copy"]), 25)
        equal(client.pipeline(transaction=True).incr(key).incr(f"{key}:copy").execute(), [26, 26])
    equal(sorted(client.scan_iter(f"{prefix}:*", count=100)), sorted(keys + [f"{key}:copy" for key in keys]))

    for channel in keys:
        with client.pubsub() as subscriber:
            subscriber.subscribe(channel)
            equal(subscriber.get_message(timeout=60)["type"], "subscribe")
            client.publish(channel, "to all")
            equal(subscriber.get_message(timeout=60)["data"], "to all")
        with client.pubsub() as subscriber:
            subscriber.ssubscribe(channel)
            eventually("the subscription", lambda: client.spublish(channel, "to a shard"))
            eventually("a message", lambda: (subscriber.get_sharded_message() or {}).get("data") == "to a shard")


work(f"{NAME}:before")
locks = [(client.lock(key, timeout=600), client.lock(key, timeout=600)) for key in in_each_shard(f"{NAME}:lock")]
for held, _ in locks:
    equal(held.acquire(), True)

write_through_failover(client, f"{NAME}:written", (redis.RedisError, redis.exceptions.RedisClusterException))

for held, rival in locks:
    equal(rival.acquire(blocking=False), False)
    held.release()
    equal(rival.acquire(blocking=False), True)
work(f"{NAME}:after")
print("step: passed")
