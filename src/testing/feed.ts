import type { Chunk, Source } from '../api/source.ts';
import { Changes } from '../platform/changes.ts';

/** A source that a test fills by hand. */
export class Feed {
  readonly #queues: Chunk<unknown, null>[][];
  readonly #changes = new Changes();
  #ended = false;

  constructor(partitions: number) {
    this.#queues = Array.from({ length: partitions }, () => [{ records: [], position: null, caughtUp: true }]);
  }

  get partitions(): number {
    return this.#queues.length;
  }

  add(partition: number, chunk: Pick<Chunk<unknown>, 'records' | 'watermark'>): void {
    const queue = this.#queues[partition];
    if (!queue)
      throw new Error(`The source has no partition ${partition}. Give it more with the \`partitions\` option.`);
    queue.push({ ...chunk, position: null, caughtUp: true });
    this.#changes.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changes.notify();
  }

  asSource(location: string): Source<unknown, null> {
    return {
      location,
      open: async () => ({
        partitions: async () => this.#queues.map((_, ordinal) => ({ id: String(ordinal), ordinal, start: null })),
        read: (partition) => this.#read(this.#queues[Number(partition)]!),
      }),
    };
  }

  async *#read(queue: Chunk<unknown, null>[]): AsyncIterable<Chunk<unknown, null>> {
    for (;;) {
      await this.#changes.until(() => queue.length > 0 || this.#ended);
      if (queue.length === 0) return;
      yield queue.shift()!;
    }
  }
}
