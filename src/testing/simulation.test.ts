import assert from 'node:assert/strict';
import { test } from 'node:test';
import { simulate } from './simulation.fixture.ts';

const [first, last = first] = (process.env.SEEDS ?? '1-200').split('-').map(Number);

test('the output is exactly once through kills, zombies, cut links, failing storage and rescales', async () => {
  const totals = { epochs: 0, turns: 0, checkpoints: 0 };
  for (let seed = first; seed <= last; seed++) {
    const result = await simulate(seed);
    for (const field in totals) totals[field] += result[field];
  }
  const seeds = last - first + 1;
  // The faults must have bitten, and there must have been progress between them.
  if (seeds >= 50) assert.ok(totals.epochs > 4 * seeds && totals.turns > 1.5 * seeds && totals.checkpoints > 8 * seeds);
});

test('a seed replays exactly', async () => {
  assert.deepEqual(await simulate(7), await simulate(7));
});
