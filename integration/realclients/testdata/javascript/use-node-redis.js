import assert from 'node:assert/strict';
import { createClient, createSentinel } from 'redis';
import { addrs, eventually, inEachShard, mode, pass, report, writeThroughFailover } from './scenario.js';

const name = `node-redis:${mode}`;
const client = mode === 'direct' ? createClient({ socket: addrs[0] }) : createSentinel({ name: 'mymaster', sentinelRootNodes: addrs });
await client.on('error', report).connect();
const messages = new Set();
await client.subscribe(name, (message) => messages.add(message));

async function work(key) {
  await client.hSet(`${key}:user`, { name: 'Zoë', visits: 1 });
  assert.deepEqual({ ...(await client.hGetAll(`${key}:user`)) }, { name: 'Zoë', visits: '1' });
  const scores = [{ value: 'a', score: 1.5 }, { value: 'b', score: 3 }];
  await client.zAdd(`${key}:scores`, scores);
  assert.deepEqual(await client.zRangeWithScores(`${key}:scores`, 0, -1), scores);

  const spread = inEachShard(`${key}:spread`);
  await client.mSet(spread.map((each) => [each, each]));
  assert.deepEqual(await client.mGet(spread), spread);
  assert.equal(await client.del(spread), spread.length);

  const counts = Array.from({ length: 100 }, (_, i) => i + 1);
  assert.deepEqual(await counts.reduce((batch) => batch.incr(`${key}:n`), client.multi()).execAsPipeline(), counts);
  assert.equal(await client.eval("return redis.call('INCRBY', KEYS[1], ARGV[1])", { keys: [`${key}:n`], arguments: ['100'] }), 200);
  assert.deepEqual(await client.multi().incr(`${key}:n`).get(`${key}:n`).exec(), [201, '201']);

  await client.xGroupCreate(`${key}:events`, 'readers', '$', { MKSTREAM: true });
  const id = await client.xAdd(`${key}:events`, '*', { kind: 'login' });
  const [{ messages: [entry] }] = await client.xReadGroup('readers', 'one', { key: `${key}:events`, id: '>' });
  assert.deepEqual([entry.id, entry.message.kind], [id, 'login']);
  assert.equal(await client.xAck(`${key}:events`, 'readers', id), 1);
  await eventually('a message', async () => (await client.publish(name, key)) && messages.has(key));
}

await work(`${name}:before`);
await writeThroughFailover(`${name}:written`, (set, member) => client.sAdd(set, member), (set) => client.sCard(set));
await work(`${name}:after`);
pass();
