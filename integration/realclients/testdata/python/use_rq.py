import subprocess
import sys
from pathlib import Path

import jobs
from rq import Queue, Retry, Worker
from scenario import ADDRS, MODE, connect, equal, eventually, write_through_failover

client = connect()
queue = Queue(MODE, connection=client)


def work() -> None:
    squares = [queue.enqueue(jobs.square, n) for n in range(3)]
    retried = queue.enqueue(jobs.succeed_on_second_try, retry=Retry(max=1))
    dependent = queue.enqueue(jobs.square, 9, depends_on=retried)
    every = [*squares, retried, dependent]
    eventually("the jobs", lambda: worker.poll() is not None or all(job.is_finished for job in every))
    equal(worker.poll(), None)
    equal([job.return_value(refresh=True) for job in every], [0, 1, 4, 2, 81])
    equal(len(Worker.all(queue=queue)), 1)


if MODE == "direct":
    settings = f"REDIS_HOST, REDIS_PORT = {ADDRS[0]!r}"
else:
    settings = f"SENTINEL = {{'INSTANCES': {ADDRS!r}, 'MASTER_NAME': 'mymaster'}}"
Path(f"settings_{MODE}.py").write_text(settings)
rq = Path(sys.executable).with_name("rq")
worker = subprocess.Popen([rq, "worker", "--quiet", "--config", f"settings_{MODE}", MODE], stdin=subprocess.DEVNULL)
try:
    work()
    eventually("an idle worker", lambda: Worker.all(queue=queue)[0].get_state() == "idle")
    write_through_failover(client, f"rq:{MODE}:written")
    work()
    equal(queue.finished_job_registry.count, 10)
finally:
    worker.kill()
    worker.wait()
print("step: passed")
