"""The program's side of the steps in libraries_test.go."""

import select
import sys
import time
from collections.abc import Callable

import redis

PATIENCE_SECONDS = 60
TAGS = ("{b}", "{c}", "{d}", "{a}")  # one in each of four shards
MODE = sys.argv[1]
ADDRS = [(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[2].split(","))]


def connect(**options: object) -> redis.Redis:
    if MODE == "direct":
        return redis.Redis(*ADDRS[0], **options)
    return redis.Sentinel(ADDRS).master_for("mymaster", **options)


def equal(got: object, want: object) -> None:
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


def eventually(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError(f"still waiting for {what}")
        time.sleep(0.1)


def in_each_shard(key: str) -> list[str]:
    return [key + tag for tag in TAGS]


def write_through_failover(client: redis.Redis | redis.RedisCluster, key: str, errors: tuple[type[Exception], ...] = (redis.RedisError,)) -> None:
    """Adds to a set in each shard until the input ends, and checks that no member was lost."""

    def add(member: int) -> bool:
        try:
            for name in in_each_shard(key):
                client.sadd(name, str(member))
        except errors as error:
            print(f"retry: {error!r}", flush=True)
            return False
        return True

    print("step: ready", flush=True)
    count, ended = 0, False
    while not ended:
        ended = bool(select.select([sys.stdin], [], [], 0.1)[0])
        eventually("a write", lambda: add(count))
        count += 1
    equal([client.scard(name) for name in in_each_shard(key)], [count] * len(TAGS))
