import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { listFields } from './fields.ts';
import { FieldPicker } from './json-fields.ts';
import { messageFormat } from './message.ts';

const names = ['a', 'ab', '__proto__', 'é'];
const picker = new FieldPicker(listFields(Object.fromEntries(names.map((name) => [name, 'string?']))));

const number = fc.stringMatching(/^-?[0-9]{1,17}(\.[0-9]{0,12})?(e[0-9])?$/);
const value = fc.oneof(
  number,
  number,
  fc.string().map(JSON.stringify),
  fc.constantFrom('true', 'false', 'null', '"é"', '[1]', '{"a":1}'),
);
const space = fc.constantFrom('', '', '', ' ', '\t');
const member = fc.tuple(
  space,
  fc.constantFrom(...names, 'b', '', '\\u0061').map((name) => `"${name}"`),
  space,
  fc.constant(':'),
  space,
  value,
  space,
);
const object = fc
  .array(
    member.map((parts) => parts.join('')),
    { maxLength: 4 },
  )
  .map((members) => `{${members}}`);
const edit = fc.option(
  fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom('', '"', ',', '}', '0', '.', '-', ' ', '\\', '\n')),
  { freq: 2 },
);

test('whatever it picks, JSON.parse accepts and agrees with, whichever bytes follow the record', async () => {
  let picked = 0;
  const property = fc.property(object, edit, fc.constantFrom('', '"}', '1}', '}', ' '), (whole, change, following) => {
    const at = change ? change[0] % (whole.length + 1) : 0;
    const text = change ? whole.slice(0, at) + change[2] + whole.slice(at + change[1]) : whole;
    const record = picker.pick(Buffer.from(`{"${text}${following}`), 2, 2 + Buffer.byteLength(text));
    if (!record) return;
    picked++;
    assert.deepStrictEqual(record, picker.from(JSON.parse(text)));
  });
  await fc.assert(property, { seed: 1, numRuns: 20_000 });
  assert.ok(picked > 300, `only ${picked} took the fast path`);
});

test('dropping other fields gives the same records and the same refusals on either path', () => {
  const { decode } = messageFormat({
    fields: { id: 'string', amount: 'number', note: 'string?' },
    otherFields: 'drop',
  });
  const read = (text) => decode(Buffer.from(text), 0, Buffer.byteLength(text));
  for (const other of ['1', '{"nested":["é"]}']) {
    assert.deepStrictEqual(read(`{"other":${other},"amount":-0.10,"id":"007"}`), {
      id: '007',
      amount: -0.1,
      note: undefined,
    });
    assert.throws(() => read(`{"other":${other},"amount":"1","id":"a"}`), /amount is the string "1", not a number/);
    assert.throws(() => read(`{"other":${other},"amount":1}`), /has no field id/);
  }
  assert.throws(() => read('[1]'), /an array, not an object/);
  assert.throws(() => messageFormat({ otherFields: 'drop' }), /needs the option fields/);
});
