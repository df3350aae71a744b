import assert from 'node:assert/strict';
import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq';
import { Cluster, Redis } from 'ioredis';
import { addrs, eventually, ioredisOptions, mode, pass, report, writeThroughFailover } from './scenario.js';

// A queue's scripts use many keys, which a tag keeps in one slot. The test kills this slot's leader.
const options = mode === 'cluster' ? { connection: new Cluster(addrs).on('error', report), prefix: `bull${process.argv[4]}` } : { connection: ioredisOptions };
const processors = {
  square: (job) => job.data.n ** 2,
  waited: (job) => job.processedOn - job.timestamp,
  sum: async (job) => Object.values(await job.getChildrenValues()).reduce((a, b) => a + b),
  flaky(job) {
    if (job.attemptsStarted < 3) throw new Error('failing on purpose');
    return job.attemptsStarted;
  },
};
const queue = new Queue(mode, options).on('error', report);
const events = new QueueEvents(mode, options).on('error', report);
const flows = new FlowProducer(options).on('error', report);
new Worker(mode, async (job) => processors[job.name](job), options).on('error', report);
await events.waitUntilReady();
const result = (job) => job.waitUntilFinished(events, 60_000);

async function work() {
  const numbers = Array.from({ length: 10 }, (_, n) => n);
  const squares = await queue.addBulk(numbers.map((n) => ({ name: 'square', data: { n }, opts: { priority: n % 3 } })));
  assert.deepEqual(await Promise.all(squares.map(result)), numbers.map((n) => n * n));

  assert.ok((await result(await queue.add('waited', {}, { delay: 300 }))) >= 300, 'a delayed job ran early');
  assert.equal(await result(await queue.add('flaky', {}, { attempts: 3, backoff: { type: 'exponential', delay: 50 } })), 3);
  await assert.rejects(result(await queue.add('flaky', {}, { attempts: 2 })), /failing on purpose/);

  const children = [3, 4].map((n) => ({ name: 'square', queueName: mode, data: { n } }));
  assert.equal(await result((await flows.add({ name: 'sum', queueName: mode, children })).job), 25);
}

await work();
await eventually('the worker in CLIENT LIST', async () => (await queue.getWorkers()).length === 1);
const postponed = await queue.add('square', { n: 12 }, { delay: 3_600_000 });

const client = (mode === 'cluster' ? new Cluster(addrs) : new Redis(ioredisOptions)).on('error', report);
await writeThroughFailover(`bullmq:${mode}:written`, (set, member) => client.sadd(set, member), (set) => client.scard(set));

await postponed.changeDelay(100);
assert.equal(await result(postponed), 144);
await work();
assert.deepEqual(await queue.getJobCounts('completed', 'failed', 'delayed', 'active'), { completed: 31, failed: 2, delayed: 0, active: 0 });
pass();
