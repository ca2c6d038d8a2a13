import { aFormat, oneOf, type Rules } from '../options.ts';
import { bytes } from './bytes.ts';
import { checkFields, type Fields, fieldsRule, listFields } from './fields.ts';
import type { Format } from './format.ts';
import { type JsonOptions, json } from './json.ts';
import { pickerFor } from './json-fields.ts';
import { type Schema, validated } from './schema.ts';
import { text } from './text.ts';

/** How one message, or one line, becomes a record. */
export interface MessageOptions<T> extends JsonOptions {
  /** The default is JSON. */
  format?: 'json' | 'text' | 'bytes' | Format<T>;
  /** The type of each field. JSON is checked against them, and the cells of a table are read as them. */
  fields?: NoInfer<Fields<T>>;
  /** What becomes of those that `fields` leaves out. Default: `keep`. `drop` is faster. */
  otherFields?: 'keep' | 'drop';
  /** Any Standard Schema, such as zod's. It checks each record, and gives it its type. */
  schema?: Schema<T>;
}

export const messageRules: Rules = {
  format: aFormat('json', 'text', 'bytes'),
  fields: fieldsRule,
  otherFields: oneOf('keep', 'drop'),
  schema: { expected: 'a Standard Schema', accepts: (value) => value instanceof Object && '~standard' in value },
  bigIntegers: oneOf('string', 'round'),
};

export function messageFormat<T>(options: MessageOptions<T>): Format<T> {
  const { format = 'json', schema } = options;
  const base: Format<unknown> = typeof format === 'string' ? { json, text, bytes }[format](options) : format;
  const fields = options.fields && listFields(options.fields);
  const picker = pickerFor(options);
  const checked: Format<T> = {
    decode(buffer, start, end) {
      const picked = format === 'json' ? picker?.pick(buffer, start, end) : undefined;
      const record = picked ?? base.decode(buffer, start, end);
      if (fields) checkFields(record, fields);
      return (picker && !picked ? picker.from(record as Record<string, unknown>) : record) as T;
    },
    encode: (record) => base.encode(record),
  };
  const typed = fields ? checked : (base as Format<T>);
  return schema ? validated(typed, schema) : typed;
}
