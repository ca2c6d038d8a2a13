import type { Format } from './format.ts';
import { FieldPicker } from './json-fields.ts';

const LONGEST_PAUSE = 1023;
const MAX_FIELDS = 64;

type Decode = Format<unknown>['decode'];

/**
 * Most streams repeat one flat shape. This learns it from a record that `parse` has read, and reads the like with a
 * FieldPicker. `JSON.parse` enters every short string in V8's table of unique strings, which is slow for ids.
 * After each miss in a row it waits twice as long to try again, so a stream with no such shape pays next to nothing.
 */
export function byShape(parse: Decode): Decode {
  let picker: FieldPicker | undefined;
  let shape = '';
  let pause = 0;
  let waiting = 0;
  return (bytes, start, end) => {
    if (waiting > 0) {
      waiting--;
      return parse(bytes, start, end);
    }
    const picked = picker?.pick(bytes, start, end);
    if (picked) {
      pause = 0;
      return picked;
    }
    waiting = pause;
    pause = Math.min(2 * pause + 1, LONGEST_PAUSE);
    const record = parse(bytes, start, end);
    const names = typeof record === 'object' && record !== null && !Array.isArray(record) ? Object.keys(record) : [];
    if (names.length <= MAX_FIELDS && names.join() !== shape) {
      shape = names.join();
      picker = new FieldPicker(names, true);
    }
    return record;
  };
}
