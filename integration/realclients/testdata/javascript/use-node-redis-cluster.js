import assert from 'node:assert/strict';
import { createCluster } from 'redis';
import { addrs, eventually, inEachShard, pass, report, writeThroughFailover } from './scenario.js';

const name = 'node-redis:cluster';
const client = createCluster({ rootNodes: addrs.map((socket) => ({ socket })) });
await client.on('error', report).connect();
const messages = new Set();
const receive = (message) => messages.add(message);

async function work(prefix) {
  const keys = inEachShard(`${prefix}:`);
  // Commands of one tick travel as a pipeline to each master.
  const counts = Array.from({ length: 25 }, (_, i) => keys.map(() => i + 1));
  assert.deepEqual(await Promise.all(counts.flatMap(() => keys.map((key) => client.incr(key)))), counts.flat());
  for (const key of keys) {
    assert.equal(await client.eval("return redis.call('INCRBY', KEYS[2], redis.call('GET', KEYS[1]))", { keys: [key, `${key}:copy`] }), 25);
    assert.deepEqual(await client.multi().incr(key).incr(`${key}:copy`).exec(), [26, 26]);
  }

  const found = [];
  for await (const batch of client.scanIterator({ MATCH: `${prefix}:*`, COUNT: 100 })) found.push(...batch);
  assert.deepEqual(found.sort(), keys.flatMap((key) => [key, `${key}:copy`]).sort());

  await client.subscribe(prefix, receive);
  await client.publish(prefix, prefix);
  for (const channel of keys) {
    await client.sSubscribe(channel, receive);
    await client.sPublish(channel, channel);
  }
  await eventually('the messages', () => [prefix, ...keys].every((message) => messages.has(message)));
}

await work(`${name}:before`);
await writeThroughFailover(`${name}:written`, (set, member) => client.sAdd(set, member), (set) => client.sCard(set));
await work(`${name}:after`);
pass();
