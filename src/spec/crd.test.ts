import assert from 'node:assert/strict';
import { test } from 'node:test';
import { streamJobDefinition } from './crd.ts';

function fieldsOf(schema, prefix = '') {
  return Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
    { path: prefix + name, ...field },
    ...fieldsOf(field, `${prefix}${name}.`),
  ]);
}

const fields = fieldsOf(streamJobDefinition().spec.versions[0].schema.openAPIV3Schema);

test('kubectl explain has words for every field, defaults included', () => {
  for (const { path, description } of fields) assert.match(description ?? '', /^(?!undefined).+\.$/, path);
  assert.match(fields.find(({ path }) => path === 'spec.checkpoint.interval').description, /Default: 10s\.$/);
});

test('the API server fills in nothing that would show as drift', () => {
  const defaulted = fields.filter((field) => field.default !== undefined).map(({ path }) => path);
  assert.deepEqual(defaulted, ['status']);
});
