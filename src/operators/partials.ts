import type { Batch } from '../network/channel.ts';
import { ABSENT } from '../state/cache.ts';
import type { KeyId } from '../state/keys.ts';

const FIRST_BUCKETS = 256;
/** A bucket is a key's hash, its place in `#entries` plus one (0 if the bucket is free), and its weight. */
const BUCKET_SIZE = 3;

/**
 * Running totals by key. Every record of a combined job comes through here, and the time goes on waiting for memory.
 * A `Map` follows several pointers to find a key. This table compares hashes in one array, and then follows one.
 */
export class Partials {
  #buckets = new Int32Array(FIRST_BUCKETS * BUCKET_SIZE);
  #mask = FIRST_BUCKETS - 1;
  /** Each key, and then its total. */
  readonly #entries: unknown[] = [];

  get size(): number {
    return this.#entries.length / 2;
  }

  /** Asks for the memory that `add` will need. Doing so for a whole batch first lets the waits overlap. */
  warm(hash: number): number {
    const place = this.#buckets[(hash & this.#mask) * BUCKET_SIZE + 1]!;
    if (place === 0) return 0;
    const key = this.#entries[place - 1];
    return (typeof key === 'string' ? key.length : 0) + (typeof this.#entries[place] === 'object' ? 1 : 0);
  }

  /** `hash` is `hashOf(id)`. */
  add(
    id: KeyId,
    hash: number,
    record: unknown,
    fold: (total: unknown, record: unknown, input: number) => unknown,
  ): void {
    const buckets = this.#buckets;
    const entries = this.#entries;
    for (let index = hash & this.#mask; ; index = (index + 1) & this.#mask) {
      const bucket = index * BUCKET_SIZE;
      const place = buckets[bucket + 1]!;
      if (place === 0) {
        buckets[bucket] = hash;
        buckets[bucket + 1] = entries.push(id, fold(ABSENT, record, 0)) - 1;
        buckets[bucket + 2] = 1;
        if (entries.length > this.#mask) this.#grow();
        return;
      }
      if (buckets[bucket] === hash && entries[place - 1] === id) {
        entries[place] = fold(entries[place], record, 0);
        buckets[bucket + 2]!++;
        return;
      }
    }
  }

  /** All totals, each with the number of records that it stands for. */
  *batches(timestamp: number, size: number): Iterable<Batch> {
    const weights = new Int32Array(this.size);
    for (let bucket = 0; bucket < this.#buckets.length; bucket += BUCKET_SIZE) {
      if (this.#buckets[bucket + 1] !== 0) weights[this.#buckets[bucket + 1]! >> 1] = this.#buckets[bucket + 2]!;
    }
    for (let from = 0; from < weights.length; from += size) {
      const batch: Required<Batch> = { keys: [], values: [], weights: [], timestamps: [] };
      for (let index = from; index < Math.min(from + size, weights.length); index++) {
        batch.keys.push(this.#entries[2 * index] as KeyId);
        batch.values.push(this.#entries[2 * index + 1]);
        batch.weights.push(weights[index]!);
        batch.timestamps.push(timestamp);
      }
      yield batch;
    }
  }

  #grow(): void {
    const old = this.#buckets;
    this.#buckets = new Int32Array(old.length * 2);
    this.#mask = this.#mask * 2 + 1;
    for (let from = 0; from < old.length; from += BUCKET_SIZE) {
      if (old[from + 1] === 0) continue;
      let index = old[from]! & this.#mask;
      while (this.#buckets[index * BUCKET_SIZE + 1] !== 0) index = (index + 1) & this.#mask;
      for (let part = 0; part < BUCKET_SIZE; part++) this.#buckets[index * BUCKET_SIZE + part] = old[from + part]!;
    }
  }
}
