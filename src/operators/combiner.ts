import type { Batch } from '../network/channel.ts';
import { hashOf } from '../state/keys.ts';
import type { Grid } from './grid.ts';
import { BATCH_SIZE, type Operator, type OperatorContext } from './operator.ts';
import { Partials } from './partials.ts';
import type { Fold } from './window.ts';

const MAX_PARTIALS = 256 * 1024;
const MAX_SLICES = 1024;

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
  /** Only keeps the compiler from dropping the reads that warm the tables. */
  warmth = 0;

  constructor(grid: Grid, fold: Fold, context: OperatorContext) {
    this.#grid = grid;
    this.#fold = fold;
    this.#context = context;
  }

  process({ values, timestamps, keys }: Batch): void {
    const { add } = this.#fold;
    const tables = this.#tablesFor(timestamps);
    const hashes = keys!.map(hashOf);
    let warmth = 0;
    for (let index = 0; index < values.length; index++) warmth += tables[index]!.warm(hashes[index]!);
    this.warmth = warmth;
    for (let index = 0; index < values.length; index++)
      tables[index]!.add(keys![index]!, hashes[index]!, values[index], add);

    let size = 0;
    for (const partials of this.#slices.values()) size += partials.size;
    const full = size > MAX_PARTIALS || this.#slices.size > MAX_SLICES;
    this.flush(full ? Infinity : this.#context.watermark());
  }

  flush(watermark: number): void {
    for (const [slice, partials] of this.#slices) {
      if (slice + (this.#grid.sliceMs - 1) > watermark) continue;
      this.#slices.delete(slice);
      for (const batch of partials.batches(slice, BATCH_SIZE)) this.#context.emit(batch);
    }
  }

  #tablesFor(timestamps: number[]): Partials[] {
    const { sliceMs } = this.#grid;
    let slice = Number.NaN;
    let partials: Partials;
    return timestamps.map((timestamp) => {
      if (!(timestamp >= slice && timestamp - slice < sliceMs)) {
        slice = this.#grid.sliceOf(timestamp);
        partials = this.#slices.get(slice) ?? new Partials();
        this.#slices.set(slice, partials);
      }
      return partials;
    });
  }
}
