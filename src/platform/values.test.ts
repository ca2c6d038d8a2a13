import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { copyValue, decodeMessage, decodeValue, encodeMessage, encodeValue, UnstorableError } from './values.ts';

function assertSurvives(value) {
  assert.deepStrictEqual(decodeValue(encodeValue(value)), value);
  assert.deepStrictEqual(decodeMessage(encodeMessage({ values: [value, value] })), { values: [value, value] });
  assert.deepStrictEqual(copyValue(value), value);
}

test('any storable value comes back exactly', async () => {
  const leaves = [
    fc.constantFrom(undefined, null, true),
    fc.double(),
    fc.maxSafeInteger(),
    fc.bigInt(),
    fc.string({ unit: 'binary', maxLength: 200 }),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  ];
  const anything = fc.anything({ values: leaves, withMap: true, withSet: true, withTypedArray: true });
  await fc.assert(fc.property(anything, assertSurvives), { seed: 1, numRuns: 1000 });
});

test('so do those that MessagePack alone would change', () => {
  const fields = ['__proto__', 'constructor', 'toJSON', 'hasOwnProperty', '\ud800'];
  const objects = fields.map((field) => JSON.parse(`{${JSON.stringify(field)}: {"a": 1}}`));
  const wide = Object.fromEntries(Array.from({ length: 70_000 }, (_, index) => [`f${index}`, index]));
  for (const value of [
    -0,
    -1,
    2n ** 63n,
    `${'x'.repeat(100)}\udc00`,
    '\ufeffa',
    { a: undefined },
    /a/gi,
    wide,
    ...objects,
  ]) {
    assertSurvives(value);
  }
});

test('a copy shares nothing with its original', () => {
  const original = { list: [{ n: 1 }], map: new Map([[1, { n: 1 }]]), at: new Date(0), bytes: Buffer.from('a') };
  const copy = copyValue(original);
  original.list[0].n++;
  original.map.get(1).n++;
  original.at.setTime(1);
  original.bytes[0]++;
  assert.deepEqual(copy, { list: [{ n: 1 }], map: new Map([[1, { n: 1 }]]), at: new Date(0), bytes: Buffer.from('a') });
});

test('what could not come back is refused, however deep it lies', () => {
  class Account {}
  const cyclic = {};
  cyclic.self = cyclic;
  for (const [value, named] of [
    [() => {}, /function/],
    [{ a: [Symbol('s')] }, /symbol/],
    [new Map([[1, new Account()]]), /instance of Account/],
    [[-0, Promise.resolve()], /instance of Promise/],
    [cyclic, /contains itself/],
  ]) {
    for (const call of [encodeValue, copyValue]) {
      assert.throws(
        () => call(value),
        (error) => error instanceof UnstorableError && named.test(error.message),
      );
    }
  }
});
