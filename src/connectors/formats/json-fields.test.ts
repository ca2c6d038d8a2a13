import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { FieldPicker } from './json-fields.ts';
import { byShape } from './json-shape.ts';
import { messageFormat } from './message.ts';

const names = ['a', 'ab', '__proto__', 'é'];
const picker = new FieldPicker(names);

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

function edited(text, change) {
  const at = change ? change[0] % (text.length + 1) : 0;
  return change ? text.slice(0, at) + change[2] + text.slice(at + change[1]) : text;
}

test('whatever it picks, JSON.parse accepts and agrees with, whichever bytes follow the record', async () => {
  let picked = 0;
  const property = fc.property(object, edit, fc.constantFrom('', '"}', '1}', '}', ' '), (whole, change, following) => {
    const text = edited(whole, change);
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

test('reading by shape gives just what JSON.parse gives, fields in order, however the shapes change', async () => {
  let parses = 0;
  let reads = 0;
  const outcome = (read) => {
    try {
      const record = read();
      return [record, Object.keys(record ?? {})];
    } catch {
      return 'refused';
    }
  };
  const simple = fc.constantFrom('1', '-0', '2.50', '"x"', '""', 'null', 'true');
  const shape = fc.array(fc.constantFrom('a', 'b', 'ab', '0', '__proto__'), { maxLength: 3 });
  const row = fc.tuple(
    fc.nat(5),
    fc.array(fc.oneof(simple, simple, simple, value), { minLength: 3, maxLength: 3 }),
    fc.option(edit, { freq: 2 }),
  );
  const property = fc.property(shape, shape, fc.array(row, { minLength: 12 }), (usual, rare, rows) => {
    const decode = byShape((bytes, start, end) => {
      parses++;
      return JSON.parse(bytes.toString('utf8', start, end));
    });
    for (const [chance, values, change] of rows) {
      const text = edited(`{${(chance ? usual : rare).map((name, index) => `"${name}":${values[index]}`)}}`, change);
      const bytes = Buffer.from(`${text}}`);
      assert.deepStrictEqual(
        outcome(() => decode(bytes, 0, bytes.length - 1)),
        outcome(() => JSON.parse(text)),
      );
      reads++;
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 1500 });
  assert.ok(reads - parses > 1000, `only ${reads - parses} took the fast path`);
});
