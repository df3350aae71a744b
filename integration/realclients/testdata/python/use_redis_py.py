import redis
from scenario import MODE, connect, equal, eventually, in_each_shard, write_through_failover

NAME = f"redis-py:{MODE}"
client = connect(decode_responses=True)
double = client.register_script("return redis.call('INCRBY', KEYS[1], redis.call('GET', KEYS[1]))")


def work(key: str) -> None:
    client.hset(f"{key}:user", mapping={"name": "Zoë", "visits": 1})
    equal(client.hgetall(f"{key}:user"), {"name": "Zoë", "visits": "1"})
    client.zadd(f"{key}:scores", {"a": 1.5, "b": 3})
    equal([tuple(pair) for pair in client.zrange(f"{key}:scores", 0, -1, withscores=True)], [("a", 1.5), ("b", 3.0)])

    spread = in_each_shard(f"{key}:spread")
    client.mset({name: name for name in spread})
    equal(client.mget(spread), spread)
    equal(client.delete(*spread), len(spread))

    pipeline = client.pipeline(transaction=False)
    for _ in range(100):
        pipeline.incr(f"{key}:n")
    equal(pipeline.execute(), list(range(1, 101)))
    equal(double(keys=[f"{key}:n"]), 200)

    with client.pipeline() as transaction:
        transaction.watch(f"{key}:n")
        client.incr(f"{key}:n")
        transaction.multi()
        transaction.set(f"{key}:n", 0)
        try:
            transaction.execute()
            raise AssertionError("a transaction ignored its watch")
        except redis.WatchError:
            equal(client.get(f"{key}:n"), "201")

    client.xgroup_create(f"{key}:events", "readers", mkstream=True)
    entry = client.xadd(f"{key}:events", {"kind": "login"})
    equal(client.xreadgroup("readers", "one", {f"{key}:events": ">"}), [[f"{key}:events", [(entry, {"kind": "login"})]]])
    equal(client.xack(f"{key}:events", "readers", entry), 1)
    equal(set(client.scan_iter(f"{key}:*")), {f"{key}:{name}" for name in ("user", "scores", "n", "events")})

    def delivered() -> bool:
        client.publish(NAME, key)
        try:
            message = subscriber.get_message(timeout=0.1)
        except redis.ConnectionError:
            if MODE == "direct":
                raise
            return False  # the next call subscribes at the new leader
        return message is not None and message["data"] == key

    eventually("a message", delivered)


subscriber = client.pubsub(ignore_subscribe_messages=True)
subscriber.subscribe(NAME)
work(f"{NAME}:before")
held, rival = (client.lock(f"{NAME}:lock", timeout=600) for _ in range(2))
equal(held.acquire(), True)
equal(rival.acquire(blocking=False), False)

write_through_failover(client, f"{NAME}:written")

equal(rival.acquire(blocking=False), False)
held.extend(600)
equal(client.ttl(held.name) > 600, True)
held.release()
equal(rival.acquire(blocking=False), True)
work(f"{NAME}:after")
print("step: passed")
