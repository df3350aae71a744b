import assert from 'node:assert/strict';
import { Cluster } from 'ioredis';
import { addrs, eventually, inEachShard, pass, report, writeThroughFailover } from './scenario.js';

const name = 'ioredis:cluster';
const client = new Cluster(addrs).on('error', report);
const subscriber = new Cluster(addrs, { shardedSubscribers: true }).on('error', report);
client.defineCommand('addTo', { numberOfKeys: 2, lua: "return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))" });
const messages = new Set();
subscriber.on('message', (_, message) => messages.add(message)).on('smessage', (_, message) => messages.add(message));
await subscriber.subscribe(name);

async function work(prefix) {
  const keys = inEachShard(`${prefix}:`);
  const counts = Array.from({ length: 25 }, (_, i) => [null, i + 1]);
  for (const key of keys) {
    // It refuses a pipeline for more than one master.
    assert.deepEqual(await client.pipeline(counts.map(() => ['incr', key])).exec(), counts);
    assert.equal(await client.addTo(key, `${key}:copy`), 25);
    assert.deepEqual(await client.multi().incr(key).incr(`${key}:copy`).exec(), [[null, 26], [null, 26]]);
  }

  const found = await Promise.all(client.nodes('master').map((node) => node.scanStream({ match: `${prefix}:*`, count: 100 }).toArray()));
  assert.deepEqual(found.flat(2).sort(), keys.flatMap((key) => [key, `${key}:copy`]).sort());

  await eventually('a message', () => client.publish(name, prefix).then(() => messages.has(prefix)));
  for (const channel of keys) {
    await subscriber.ssubscribe(channel);
    await eventually('a message in a shard', () => client.spublish(channel, channel).then(() => messages.has(channel)));
  }
}

await work(`${name}:before`);
const queues = inEachShard(`${name}:queue`);
// It gives a command up if the slot has no master for about 1.6 s.
const pop = (blocker, queue) => blocker.blpop(queue, 0).catch((error) => {
  report(error);
  return pop(blocker, queue);
});
const popped = queues.map((queue) => pop(new Cluster(addrs).on('error', report), queue));

await writeThroughFailover(`${name}:written`, (set, member) => client.sadd(set, member), (set) => client.scard(set));

await Promise.all(queues.map((queue) => client.rpush(queue, 'job')));
assert.deepEqual(await Promise.all(popped), queues.map((queue) => [queue, 'job']));
await work(`${name}:after`);
pass();
