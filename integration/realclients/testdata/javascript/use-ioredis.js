import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { eventually, inEachShard, ioredisOptions, mode, pass, report, writeThroughFailover } from './scenario.js';

const name = `ioredis:${mode}`;
const [client, subscriber, blocker] = [0, 1, 2].map(() => new Redis(ioredisOptions).on('error', report));
client.defineCommand('double', { numberOfKeys: 1, lua: "return redis.call('INCRBY', KEYS[1], redis.call('GET', KEYS[1]))" });
const messages = new Set();
subscriber.on('message', (_, message) => messages.add(message));
await subscriber.subscribe(name);

async function work(key) {
  const bytes = Buffer.from([0, 13, 10, 255]);
  await client.set(`${key}:bytes`, bytes, 'EX', 600);
  assert.deepEqual(await client.getBuffer(`${key}:bytes`), bytes);
  await client.hset(`${key}:user`, { name: 'Zoë', visits: 1 });
  assert.deepEqual(await client.hgetall(`${key}:user`), { name: 'Zoë', visits: '1' });

  const spread = inEachShard(`${key}:spread`);
  await client.mset(spread.flatMap((each) => [each, each]));
  assert.deepEqual(await client.mget(spread), spread);
  assert.equal(await client.del(spread), spread.length);

  const counts = Array.from({ length: 100 }, (_, i) => [null, i + 1]);
  assert.deepEqual(await client.pipeline(counts.map(() => ['incr', `${key}:n`])).exec(), counts);
  assert.equal(await client.double(`${key}:n`), 200);
  assert.deepEqual(await client.multi().incr(`${key}:n`).get(`${key}:n`).exec(), [[null, 201], [null, '201']]);

  const found = (await client.scanStream({ match: `${key}:*`, count: 100 }).toArray()).flat();
  assert.deepEqual(found.sort(), [`${key}:bytes`, `${key}:n`, `${key}:user`]);
  await eventually('a message', async () => (await client.publish(name, key)) && messages.has(key));
}

await work(`${name}:before`);
const popped = blocker.blpop(`${name}:queue`, 0);

await writeThroughFailover(`${name}:written`, (set, member) => client.sadd(set, member), (set) => client.scard(set));

await client.rpush(`${name}:queue`, 'job');
assert.deepEqual(await popped, [`${name}:queue`, 'job']);
await work(`${name}:after`);
pass();
