import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { idOf, keyGroupOf, keyOf, rangeOfTask, readSpelling, spell, taskOfKeyGroup } from './keys.ts';

const codeUnits = fc.array(fc.constantFrom('\0', 'a', '1', '"', 'é', '\ud800', '\udc00', '\uffff'), { maxLength: 4 });
const part = fc.oneof(
  codeUnits.map((units) => units.join('')),
  fc.double({ noNaN: true }).map((n) => n + 0),
  fc.bigInt(),
  fc.boolean(),
);
const key = fc.oneof(part, fc.array(part, { maxLength: 3 }));

test('a key comes back from its stored spelling, which is all bytes', async () => {
  const property = fc.property(key, (original) => {
    const spelling = spell(idOf(original));
    assert.deepEqual(keyOf(readSpelling(Buffer.from(spelling, 'latin1').toString('latin1'))), original);
    assert.equal(readSpelling(spelling), idOf(original));
  });
  await fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('keys that print alike differ, and the two zeros do not', () => {
  const keys = [1, '1', 1n, [1], ['1'], true, 'true', [], '', [''], ['a', 'b'], ['a,b']];
  assert.equal(new Set(keys.map(idOf)).size, keys.length);
  assert.equal(new Set(keys.map((each) => spell(idOf(each)))).size, keys.length);
  assert.equal(spell(idOf([-0])), spell(idOf([0])));
});

test('the hash never changes, because checkpoints depend on it', () => {
  assert.deepEqual(
    ['', 'M0021719', 'é', 7, -1.5, 7n, true, ['a', 1]].map((each) => keyGroupOf(idOf(each), 128)),
    [5, 19, 52, 98, 12, 46, 48, 44],
  );
});

test('keys spread evenly, and each key group belongs to the one task whose range holds it', () => {
  for (const make of [(n) => n, (n) => n * 128, (n) => `M${n}`]) {
    const sizes = Array(4).fill(0);
    for (let n = 0; n < 20_000; n++) sizes[taskOfKeyGroup(keyGroupOf(make(n), 128), 128, 4)]++;
    assert.ok(
      sizes.every((size) => Math.abs(size - 5000) < 250),
      String(sizes),
    );
  }
  for (let parallelism = 1; parallelism <= 128; parallelism++) {
    for (let group = 0; group < 128; group++) {
      const { from, to } = rangeOfTask(taskOfKeyGroup(group, 128, parallelism), 128, parallelism);
      assert.ok(from <= group && group < to);
    }
  }
});
