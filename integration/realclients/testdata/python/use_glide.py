import asyncio

import glide
from scenario import ADDRS, PATIENCE_SECONDS, equal, in_each_shard, write_through_failover

NAME = "glide:cluster"
COPY = glide.Script("return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))")


async def work(client: glide.GlideClusterClient, prefix: str) -> None:
    keys = in_each_shard(f"{prefix}:")
    pipeline = glide.ClusterBatch(is_atomic=False)
    for _ in range(25):
        for key in keys:
            pipeline.incr(key)
    equal(await client.exec(pipeline, raise_on_error=True), [count for count in range(1, 26) for _ in keys])
    equal(await client.mget(keys), [b"25"] * len(keys))

    for key in keys:
        equal(await client.invoke_script(COPY, keys=[key, f"{key}:copy"]), 25)
        transaction = glide.ClusterBatch(is_atomic=True).incr(key).incr(f"{key}:copy")
        equal(await client.exec(transaction, raise_on_error=True), [26, 26])

    cursor, found = glide.ClusterScanCursor(), []
    while not cursor.is_finished():
        cursor, batch = await client.scan(cursor, match=f"{prefix}:*", count=100)
        found += [key.decode() for key in batch]
    equal(sorted(found), sorted(keys + [f"{key}:copy" for key in keys]))

    await client.subscribe({prefix}, PATIENCE_SECONDS * 1000)
    await client.ssubscribe(set(keys), PATIENCE_SECONDS * 1000)
    for channel in [prefix, *keys]:
        await client.publish(channel, channel, sharded=channel in keys)
        equal((await client.get_pubsub_message()).message, channel.encode())


class Blocking:
    """Lets another thread call the client."""

    def __init__(self, client: glide.GlideClusterClient) -> None:
        self.client, self.loop = client, asyncio.get_running_loop()

    def sadd(self, key: str, member: str) -> int:
        return asyncio.run_coroutine_threadsafe(self.client.sadd(key, [member]), self.loop).result()

    def scard(self, key: str) -> int:
        return asyncio.run_coroutine_threadsafe(self.client.scard(key), self.loop).result()


async def main() -> None:
    # By default it gives up after 250 ms, which a sync on a busy machine can take.
    config = glide.GlideClusterClientConfiguration([glide.NodeAddress(*addr) for addr in ADDRS], request_timeout=10_000)
    client = await glide.GlideClusterClient.create(config)
    await work(client, f"{NAME}:before")
    await asyncio.to_thread(write_through_failover, Blocking(client), f"{NAME}:written", (glide.RequestError,))
    await work(client, f"{NAME}:after")
    await client.close()


asyncio.run(main())
print("step: passed")
