import type { Batch } from '../network/channel.ts';
import { copyValue } from '../platform/values.ts';
import type { Tree } from '../state/tree.ts';
import { Collector, type Operator, type OperatorContext } from './operator.ts';
import { earlier } from './time.ts';

/** A page of a tree holds 64 entries, so this keeps one to a few thousand records. */
const RECORDS_PER_ENTRY = 64;
const ENTRIES_PER_BATCH = 16;

/** Sends new records into a loop at once, and queues those that come back. */
export class LoopHead implements Operator {
  /** In entries of a few dozen records. */
  backlogSize: number;
  /** It fills the first. The others hold what a rescale brought it. */
  readonly #queues: Tree<Batch>[] = [];
  readonly #output: Collector;
  #leastSent = Infinity;

  constructor(context: OperatorContext) {
    const { range } = context.keyed!;
    const forest = context.keyed!.forest<Batch>('backlog');
    for (let keyGroup = range.from; keyGroup < range.to; keyGroup++) {
      const queue = forest.ofKeyGroup(keyGroup);
      if (keyGroup === range.from || queue.size > 0) this.#queues.push(queue);
    }
    this.backlogSize = this.#queues.reduce((sum, queue) => sum + queue.size, 0);
    this.#output = new Collector(context);
  }

  /** Input 0 is the way in, and input 1 the back edge. */
  process(batch: Batch, input: number): void {
    if (input === 0) {
      this.#send(batch);
      this.#output.flush();
      return;
    }
    for (let from = 0; from < batch.values.length; from += RECORDS_PER_ENTRY) {
      const to = from + RECORDS_PER_ENTRY;
      this.#queues[0]!.append({
        values: copyValue(batch.values.slice(from, to)),
        timestamps: batch.timestamps.slice(from, to),
      });
      this.backlogSize++;
    }
  }

  /** Sends the oldest of the backlog round again, and gives how many of its entries that was. */
  resend(): number {
    const count = Math.min(this.backlogSize, ENTRIES_PER_BATCH);
    for (let sent = 0; sent < count; sent++) {
      const queue = this.#queues.findLast(({ size }) => size > 0)!;
      const [position, , batch] = queue.first()!;
      queue.delete(position, '');
      this.#send(batch);
    }
    this.backlogSize -= count;
    this.#output.flush();
    return count;
  }

  /** The least timestamp that it has sent since it was last asked. */
  takeLeastSent(): number {
    const least = this.#leastSent;
    this.#leastSent = Infinity;
    return least;
  }

  #send({ values, timestamps }: Batch): void {
    for (const [index, timestamp] of timestamps.entries()) {
      this.#leastSent = earlier(this.#leastSent, timestamp);
      this.#output.add(values[index], timestamp);
    }
  }
}
