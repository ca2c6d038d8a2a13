import { type Clock, sleep } from '../platform/clock.ts';
import type { KeyId } from './keys.ts';
import type { Cut, Store } from './store.ts';

/** The value of a key that has none. `undefined` is a value like any other. */
export const ABSENT: unique symbol = Symbol('absent');

export const CLEAN = 0;

export interface Cell<V> {
  value: V | typeof ABSENT;
  readonly table: Cached;
  readonly id: KeyId;
  /** The store holds some value for it. */
  stored: boolean;
  used: boolean;
  weightBytes: number;
  /** The generation in which it changed, or CLEAN once that is written. */
  changedIn: number;
}

/** What the cache asks of a table. */
export interface Cached {
  readonly cells: ReadonlyMap<KeyId, Cell<unknown>>;
  write(cell: Cell<unknown>): void;
  /** Encodes a cell's value, and notes its size. */
  weigh(cell: Cell<unknown>): Buffer | undefined;
  /** The cell must have been written. */
  evict(cell: Cell<unknown>): void;
}

const WRITES_PER_TURN = 2000;
const SAMPLE_EVERY = 16;

/**
 * The write-back cache that all tables of one task share. Hot values live here as objects, and reach the store
 * only when they are evicted or a checkpoint needs them.
 */
export class Cache {
  readonly store: Store;
  readonly tables = new Set<Cached>();
  /** An estimate, from the encoded size of values. */
  sizeBytes = 0;
  /** Rises with each barrier. */
  #generation = CLEAN + 1;
  #lastEdited: Cell<unknown> | undefined;
  #batches = 0;
  /** Since the last barrier. */
  #changed = true;
  /** A snapshot is being taken, so nothing newer than its barrier may reach the store. */
  #holding = false;
  readonly #budgetBytes: number;

  constructor(store: Store, budgetBytes: number) {
    this.store = store;
    this.#budgetBytes = budgetBytes;
  }

  /** It cannot evict for now and has grown well past its budget, so the task should wait. */
  get full(): boolean {
    return this.#holding && this.sizeBytes > this.#budgetBytes * 1.5;
  }

  /** Call before changing a cell's value. */
  edit(cell: Cell<unknown>): void {
    if (cell.changedIn === this.#generation) return;
    // It is still owed to the snapshot being taken, as it was at the barrier.
    if (cell.changedIn !== CLEAN) cell.table.write(cell);
    cell.changedIn = this.#generation;
    this.#changed = true;
    this.#lastEdited = cell;
  }

  /** Call between batches. Values grow in place unseen, so now and then one is weighed. */
  afterBatch(): void {
    const cell = this.#lastEdited;
    if (cell && cell.changedIn !== CLEAN && this.#batches++ % SAMPLE_EVERY === 0) cell.table.weigh(cell);
    this.trim();
  }

  /** Evicts what has not been used since the last sweep. No cell may be held across this call. */
  trim(): void {
    if (this.#holding || this.sizeBytes <= this.#budgetBytes) return;
    for (;;) {
      for (const table of this.tables) {
        for (const cell of table.cells.values()) {
          if (cell.used) cell.used = false;
          else {
            if (cell.changedIn !== CLEAN) cell.table.write(cell);
            table.evict(cell);
            if (this.sizeBytes <= this.#budgetBytes * 0.9) return;
          }
        }
      }
    }
  }

  /**
   * Cuts the store as of this call, while records go on flowing: dirty cells are written a few at a time, or just
   * before they change again. Gives undefined if nothing has changed since the last cut.
   */
  async snapshot(clock: Clock, signal: AbortSignal): Promise<Cut | undefined> {
    if (!this.#changed) return undefined;
    const owed = this.#generation++;
    this.#changed = false;
    this.#holding = true;
    let writes = 0;
    for (const table of this.tables) {
      for (const cell of table.cells.values()) {
        if (cell.changedIn !== owed) continue;
        table.write(cell);
        if (cell.value === ABSENT) table.evict(cell);
        if (++writes % WRITES_PER_TURN === 0) await sleep(clock, 0, signal);
      }
    }
    const cut = await this.store.cut();
    this.#holding = false;
    return cut;
  }
}
