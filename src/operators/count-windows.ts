import { copyValue } from '../platform/values.ts';
import { ABSENT } from '../state/cache.ts';
import { keyOf } from '../state/keys.ts';
import { Collector, type Operator, type OperatorContext } from './operator.ts';
import { type Fold, resultOf } from './window.ts';

interface Counted {
  /** Records since the key's last result. */
  count: number;
  /** For tumbling windows, the running total. */
  total?: unknown;
  /** For sliding windows, the latest records, each with its input. */
  recent: [record: unknown, input: number][];
}

/** Gives a result for each `slide` records of a key, over its last `size` records. */
export function countWindows(size: number, slide: number, fold: Fold, context: OperatorContext): Operator {
  const table = context.keyed!.table<Counted>('windows');
  const output = new Collector(context);
  const tumbling = size === slide;
  return {
    process({ values, timestamps, keys }, input) {
      for (const [index, id] of keys!.entries()) {
        const cell = table.edit(id);
        if (cell.value === ABSENT) cell.value = { count: 0, recent: [] };
        const window = cell.value;
        if (tumbling) window.total = fold.add(window.count === 0 ? ABSENT : window.total, values[index], input);
        else if (window.recent.push([copyValue(values[index]), input]) > size) window.recent.shift();
        if (++window.count < slide) continue;

        window.count = 0;
        if (tumbling) table.take(id);
        const total = tumbling
          ? window.total
          : copyValue(window.recent).reduce((sum: unknown, [record, from]) => fold.add(sum, record, from), ABSENT);
        output.add({ key: keyOf(id), value: resultOf(fold, total, context.name) }, timestamps[index]!);
      }
      output.flush();
    },
  };
}
