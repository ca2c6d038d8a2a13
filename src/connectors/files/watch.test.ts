import assert from 'node:assert/strict';
import { appendFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { systemClock } from '../../platform/clock.ts';
import { contextOf, folderWith } from '../connector.fixture.ts';
import { watchFiles } from './watch.ts';

/** Each wait of the watcher takes no time, and moves its clock by an hour. */
function watch(path, from = { done: [] }) {
  let nowMs = 0;
  const after = (delayMs, callback) => {
    nowMs += delayMs;
    return systemClock.after(0, callback);
  };
  const context = contextOf();
  const chunks = watchFiles({ path, watch: '1h' }, context, { now: () => nowMs, after }).read(path, from);
  const watcher = {
    positions: [],
    logged: context.logged,
    /** The records of one look at the folder. */
    async look() {
      const records = [];
      for (;;) {
        const { value } = await chunks.next();
        records.push(...value.records);
        watcher.positions.push(value.position);
        if (value.caughtUp !== undefined) return { records, caughtUp: value.caughtUp };
      }
    },
    async catchUp() {
      const { records, caughtUp } = await watcher.look();
      return caughtUp ? records : [...records, ...(await watcher.catchUp())];
    },
  };
  return watcher;
}

test('reads new and grown files in order, each record once, from any position', async () => {
  const folder = folderWith({ '9.jsonl': '1\n', '10.jsonl': '2\n' });
  const watcher = watch(folder);
  assert.deepEqual(await watcher.catchUp(), [1, 2]);
  const [, inFirst] = watcher.positions;
  appendFileSync(join(folder, '10.jsonl'), '3\n');
  writeFileSync(join(folder, '11.jsonl'), '4\n');
  assert.deepEqual(await watcher.catchUp(), [3, 4]);
  assert.deepEqual(await watch(folder, inFirst).catchUp(), [2, 3, 4]);
  assert.deepEqual(await watch(folder, watcher.positions.at(-1)).catchUp(), []);
});

test('waits for a file that is being written, ahead of those after it, and says so', async () => {
  const folder = folderWith({ 'a.jsonl': '1', 'b.jsonl': '2\n' });
  const watcher = watch(folder);
  for (let looks = 0; looks < 5; looks++) {
    assert.deepEqual(await watcher.look(), { records: [], caughtUp: false });
    appendFileSync(join(folder, 'a.jsonl'), '0');
  }
  assert.match(watcher.logged.join(), /a\.jsonl keeps changing/);
  assert.deepEqual(await watcher.catchUp(), [100_000, 2]);
});

test('remembers a file through a short absence, and forgets it after a day', async () => {
  const folder = folderWith({ 'a.jsonl': '1\n' });
  const watcher = watch(folder);
  await watcher.catchUp();
  renameSync(folder, `${folder}-away`);
  await watcher.look();
  renameSync(`${folder}-away`, folder);
  assert.deepEqual(await watcher.catchUp(), []);
  rmSync(join(folder, 'a.jsonl'));
  for (let hour = 0; hour < 25; hour++) await watcher.look();
  assert.deepEqual(watcher.positions.at(-1), { done: [] });
});

test('reports a file that is replaced, or removed when half read', async () => {
  const folder = folderWith({ 'a.jsonl': '1\n' });
  const watcher = watch(folder);
  await watcher.catchUp();
  writeFileSync(join(folder, 'a.jsonl'), '22\n');
  await assert.rejects(watcher.catchUp(), /a\.jsonl has changed/);
  rmSync(join(folder, 'a.jsonl'));
  await assert.rejects(watch(folder, watcher.positions[1]).catchUp(), /a\.jsonl was removed/);
});
