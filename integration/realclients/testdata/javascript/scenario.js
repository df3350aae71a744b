// The program's side of the steps in libraries_test.go.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const patienceMillis = 60_000;

export const mode = process.argv[2];
export const addrs = process.argv[3].split(',').map((addr) => {
  const [host, port] = addr.split(':');
  return { host, port: Number(port) };
});
export const ioredisOptions = mode === 'direct' ? addrs[0] : { sentinels: addrs, name: 'mymaster' };

// One key in each of four shards.
export const inEachShard = (key) => ['{b}', '{c}', '{d}', '{a}'].map((tag) => key + tag);

// Clients report a lost connection as an event. A direct one must not lose any.
export function report(error) {
  console.log(`retry: ${error}`);
}

export async function eventually(what, holds) {
  for (const deadline = Date.now() + patienceMillis; !(await holds()); await sleep(100)) {
    assert.ok(Date.now() < deadline, `still waiting for ${what}`);
  }
}

// Adds to a set in each shard until the input ends, and checks that no member was lost.
export async function writeThroughFailover(key, add, size) {
  const sets = inEachShard(key);
  let count = 0;
  process.stdin.resume();
  console.log('step: ready');
  for (let ended = false; !ended; count++) {
    await sleep(100);
    ended = process.stdin.readableEnded;
    await eventually('a write', () => Promise.all(sets.map((set) => add(set, String(count)))).then(() => true, report));
  }
  for (const set of sets) assert.equal(await size(set), count);
}

export function pass() {
  process.stdout.write('step: passed\n', () => process.exit());
}
