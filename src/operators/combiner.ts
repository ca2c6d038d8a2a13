import type { Batch } from '../network/channel.ts';
import { ABSENT } from '../state/cache.ts';
import type { KeyId } from '../state/keys.ts';
import type { Grid } from './grid.ts';
import { BATCH_SIZE, type Operator, type OperatorContext } from './operator.ts';
import type { Fold } from './window.ts';

/** The totals of one slice, in columns. A weight is how many records a total stands for. */
interface Partials {
  indexes: Map<KeyId, number>;
  keys: KeyId[];
  values: unknown[];
  weights: number[];
}

const MAX_PARTIALS = 128 * 1024;

/**
 * Adds records up before the shuffle, so that a key crosses it about once a window. It keeps nothing over a barrier,
 * and so has no state. Totals leave before the watermark that closes their slice, and records that are behind the
 * watermark leave with their batch, so the receiver judges lateness just as it would have without this step.
 */
export class Combiner implements Operator {
  readonly #grid: Grid;
  readonly #fold: Fold;
  readonly #context: OperatorContext;
  readonly #slices = new Map<number, Partials>();
  #size = 0;

  constructor(grid: Grid, fold: Fold, context: OperatorContext) {
    this.#grid = grid;
    this.#fold = fold;
    this.#context = context;
  }

  process({ values, timestamps, keys }: Batch): void {
    const fold = this.#fold;
    const { sliceMs } = this.#grid;
    let partials!: Partials;
    for (let index = 0, slice = Number.NaN; index < values.length; index++) {
      const timestamp = timestamps[index]!;
      if (!(timestamp >= slice && timestamp - slice < sliceMs)) {
        slice = this.#grid.sliceOf(timestamp);
        partials = this.#partialsOf(slice);
      }
      const id = keys![index]!;
      const at = partials.indexes.get(id);
      if (at === undefined) {
        partials.indexes.set(id, partials.keys.push(id) - 1);
        partials.values.push(fold.add(ABSENT, values[index], 0));
        partials.weights.push(1);
        this.#size++;
      } else {
        partials.values[at] = fold.add(partials.values[at], values[index], 0);
        partials.weights[at]!++;
      }
    }
    this.flush(this.#size > MAX_PARTIALS ? Infinity : this.#context.watermark());
  }

  flush(watermark: number): void {
    for (const [slice, { keys, values, weights }] of this.#slices) {
      if (slice + (this.#grid.sliceMs - 1) > watermark) continue;
      this.#slices.delete(slice);
      this.#size -= keys.length;
      for (let from = 0; from < keys.length; from += BATCH_SIZE) {
        const part = <T>(column: T[]): T[] => column.slice(from, from + BATCH_SIZE);
        const ids = part(keys);
        this.#context.emit({
          keys: ids,
          values: part(values),
          weights: part(weights),
          timestamps: ids.map(() => slice),
        });
      }
    }
  }

  #partialsOf(slice: number): Partials {
    let partials = this.#slices.get(slice);
    if (!partials) {
      partials = { indexes: new Map(), keys: [], values: [], weights: [] };
      this.#slices.set(slice, partials);
    }
    return partials;
  }
}
