// Drives the code of docs/examples.md, as examples_test.go describes.
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { withLock } from './lock.js';
import { Nodes } from './nodes.js';
import { watch } from './watch.js';

const [name, journal, ...urls] = process.argv.slice(2);
const say = (...words) => console.log(words.filter((word) => word !== null).join(' '));

async function keep(nodes) {
  for (;;) {
    await withLock(nodes, `kept:${name}`, async ({ token, signal, write }) => {
      say('lock: held', token);
      await once(signal, 'abort');
      say('lock: lost', token);
      await write('SET', 'late', name).catch((error) => say('lock:', error.message.split(' ')[0], token));
    });
  }
}

async function contend(nodes) {
  for (;;) {
    await withLock(nodes, 'shared', async ({ token, write }) => {
      for (const step of ['enter', 'leave']) {
        const line = `${step} ${token} ${name}`;
        appendFileSync(journal, `${line}\n`);
        await write('RPUSH', 'journal', line);
        await sleep(20);
      }
    });
  }
}

function follow(nodes) {
  const show = (label) => (rows) => rows.forEach((row) => say('config:', label, ...row));
  return watch(nodes, 'app', 'db/', show('entry'), show('change'));
}

await Promise.all([keep, contend, follow].map((part) => part(new Nodes(...urls))));
