"""What the RQ worker runs."""

from rq import get_current_job


def square(n: int) -> int:
    return n * n


def succeed_on_second_try() -> int:
    job = get_current_job()
    tries = job.connection.incr(f"tries:{job.id}")
    if tries < 2:
        raise RuntimeError("failing on purpose")
    return tries
